#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| terrace::fuzzing::sql_text(text));
