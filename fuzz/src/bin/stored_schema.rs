#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| terrace::fuzzing::stored_schema(text));
