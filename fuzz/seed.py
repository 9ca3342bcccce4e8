"""Writes the first inputs of each target into corpus/."""

import json
import re
from pathlib import Path

HERE = Path(__file__).resolve().parent
STORE = HERE.parent / "tests/suites/store"


def write(target, texts):
    folder = HERE / "corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, text in enumerate(texts):
        (folder / f"seed-{number}").write_text(text)


def strings(path):
    """The string literals of a source file, among which are its tests' inputs."""
    text = (HERE.parent / "src" / path).read_text()
    lines = re.findall(r'r#"(.*?)"#|"((?:[^"\\\n]|\\.)*)"', text)
    return [raw or plain.replace('\\"', '"') for raw, plain in lines]


answers = [json.loads(line) for line in (STORE / "answers.jsonl").read_text().splitlines()]
requests = [
    f"{int(it['subgraph'] != 'suite/main')}{it['query']}\0{json.dumps(it['variables'])}" for it in answers
]
schemas = re.findall(r"\('1\.2\.0', NULL, NULL, '(.*?)\n', '", (STORE / "store.sql").read_text(), re.DOTALL)
schemas = [re.sub(r" @subgraphId\(.*?\)", "", schema) for schema in schemas]
documents = ["query A($n: Int) { trades(first: $n) { ...F } } fragment F on Trade { id }", "{ __typename }"]
operations = [{"id": f"sha256:{number}", "body": body} for number, body in enumerate(documents)]

write("lax_request", requests + [
    '0query Q($w: Book_filter = {year_gt: 1}, $o: String, $s: Boolean!, $u: Int) @x {'
    ' books(where: $w, orderBy: $o, first: $n, x: 1) @skip(if: $s) { ...F a: id a: title ... on Essay { id } } }'
    ' fragment F on Work { id author { name } }\0{"o": "title", "s": false, "n": 2}',
    '0query($i: ID, $b: Int) { a: books(where: {or: [{id_in: [$i, 1]}, {author_: {name: $i}}]}, block: {number: $b})'
    ' { id } a: authors { id } __type(name: $i) { name } }\0{"i": "1", "b": 3}',
])
write("stored_schema", [f"{schemas[int(it[0])]}\0{it[1:]}" for it in requests[::8]] + [
    'interface I { id: ID! } type A implements I @entity { id: ID! b: [B!]! @derivedFrom(field: "a") }'
    " type B @entity { id: Bytes! a: A! i: [I!] e: E } enum E { X }\0{ bs { a { b { e } } i { id } } }",
    'type T @entity { id: Int8! timestamp: Timestamp! n: Int! } type S @aggregation(intervals: ["day"], source: "T")'
    ' { id: Int8! timestamp: Timestamp! m: Int! @aggregate(fn: "max", arg: "n*2", cumulative: true) }'
    "\0{ s_collection(interval: day, current: include) { m } }",
])
write("database_url", [it for name in ["tests", "parameters", "dialects"] for it in strings(f"db/connect/{name}.rs")])
write("sql_text", strings("model/sql_text.rs"))
write("expression", strings("subgraphs/expression.rs"))
write("claims", [f"{it}\0{path}" for it in strings("claims.rs") if it.startswith("{") for path in ["n", "org.ids"]] + [
    json.dumps({"a": {"b": [value]}}) + f"\0{path}"
    for value in ["2024-02-29T12:00:00.5+01:00", "2024-02-29", "0x0a", "-1.5", 1e30, "123e4567-e89b-12d3-a456-426614174000"]
    for path in ["a.b", '["a", "b"]']
])
write("manifest", [
    json.dumps({"format": "apollo-persisted-query-manifest", "version": 1, "operations": operations}),
    json.dumps({it["id"]: it["body"] for it in operations}),
])
