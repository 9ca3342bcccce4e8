// Terrace's subgraphs in Apollo's composition, and the files of trusted documents that real tools write.
// Needs `cargo build`.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { composeServices } from "@apollo/composition";
import { buildClientSchema, getIntrospectionQuery, parse, validateSchema } from "graphql";

const terrace = process.env.TERRACE ?? path.resolve(process.env.CARGO_TARGET_DIR ?? "../../target", "debug/terrace");
const demo = path.resolve("../../schema");
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "terrace-edge-"));
const env = { ...process.env, DATABASE_URL: undefined };
const children = [];
let subgraph, database;

const printSchema = (schema, ...flags) => execFileSync(terrace, ["print-schema", "--schema", schema, ...flags], { env, encoding: "utf8" });

/** Runs `terrace` until its output matches. */
async function start(args, ready) {
  const child = spawn(terrace, [...args, "--listen", "127.0.0.1:0"], { cwd: scratch, env });
  children.push(child);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  while (!ready.test(output)) {
    assert.equal(child.exitCode, null, output);
    await sleep(50);
  }
  return output.match(ready);
}

async function post(url, body) {
  return (await fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) })).json();
}

/** A new folder with these files. */
function project(files) {
  const folder = fs.mkdtempSync(path.join(scratch, "project-"));
  for (const [name, contents] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), typeof contents === "string" ? contents : JSON.stringify(contents));
  }
  return folder;
}

/** Runs `tool` among `files`, and serves the demo with the file that it has written. */
async function serveOutputOf(tool, files, written) {
  const cwd = project({ "package.json": {}, "api.graphql": printSchema(demo), ...files });
  // Code Generator looks for its preset there.
  fs.symlinkSync(path.resolve("node_modules"), path.join(cwd, "node_modules"));
  execFileSync(path.resolve("node_modules/.bin", tool), [], { cwd, stdio: "pipe" });
  const file = path.join(cwd, written);
  const [, url] = await start(["serve", "--schema", demo, "--database-url", database, "--operations", file], /serving (\S+graphql)/);
  return { url, manifest: JSON.parse(fs.readFileSync(file, "utf8")) };
}

async function assertOnlyListedRuns(url, id, text) {
  const persistedQuery = { version: 1, sha256Hash: id };
  for (const body of [{ documentId: id }, { extensions: { persistedQuery } }, { query: text }]) {
    const answer = await post(url, { ...body, variables: { id: "hillside" } });
    assert.equal(answer.data?.garden.name, "Hillside Terraces", JSON.stringify(answer));
  }
  assert.equal((await post(url, { query: "{ gardens { id } }" })).errors[0].extensions.code, "FORBIDDEN");
}

function assertComposes(...sdls) {
  const { errors } = composeServices(sdls.map((sdl, index) => ({ name: `s${index}`, typeDefs: parse(sdl) })));
  assert.deepEqual(errors?.map(({ message }) => message), undefined);
}

const LINK = `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])`;
const GARDEN = "query GardenQuery($id: ID!) { garden(id: $id) { name } }";

before(async () => {
  [, subgraph, database] = await start(["dev", "--federation"], /serving (\S+)[^]*psql (\S+)\n/);
});

after(async () => {
  for (const child of children.reverse()) if (child.kill()) await once(child, "exit");
  fs.rmSync(scratch, { recursive: true });
});

test("the demo composes with another Terrace, and with a subgraph that adds to its entities", async () => {
  const { sdl } = (await post(subgraph, { query: "{ _service { sdl } }" })).data._service;
  const reviews = `${LINK} type Query { best: Garden } type Garden @key(fields: "id") { id: ID! stars: Int }`;
  assertComposes(sdl, reviews, printSchema(path.resolve("../suites/shop/schema.graphql"), "--federation", "--allow-writes"));
});

test("unique keys, links in keys and the API of each role compose", () => {
  const schema = project({
    "schema.graphql": `
      interface Payer { id: Int! }
      type Person implements Payer @entity @allow(to: READ) { id: Int! mail: String! @unique @allow(roles: "admin") }
      type Order @entity @allow(roles: "admin") { id: Bytes! token: UUID @unique payer: Payer! @unique }
      type Line @entity(key: ["order", "number"]) @allow(roles: "admin") { order: Order! number: Int8! }`,
  });
  const refunds = `${LINK} type Query { refunded: [Line] } type Order @key(fields: "id") { id: Bytes! }
    type Line @key(fields: "order { id } number") { order: Order! number: Int8! reason: String } scalar Bytes scalar Int8`;
  assertComposes(printSchema(schema, "--federation", "--allow-writes"), refunds);
  for (const role of ["anon", "admin"]) assertComposes(printSchema(schema, "--federation", "--role", role));
});

test("a subgraph's introspection is a valid schema, and each of its entities resolves", async () => {
  const schema = buildClientSchema((await post(subgraph, { query: getIntrospectionQuery() })).data);
  assert.deepEqual(validateSchema(schema), []);
  const names = schema.getType("_Entity").getTypes().map(({ name }) => name);
  assert.ok(names.includes("Garden") && names.includes("Flower"));
  const { data } = await post(subgraph, { query: "{ gardens { __typename id } beds { __typename id } flowers { __typename id } }" });
  const rows = Object.values(data).flat().reverse();
  const query = `query($representations: [_Any!]!) { _entities(representations: $representations) {
    __typename ... on Garden { garden: id } ... on Bed { bed: id } ... on Plant { flower: id } } }`;
  const expected = rows.map(({ __typename, id }) => ({ __typename, [__typename.toLowerCase()]: id }));
  assert.deepEqual(await post(subgraph, { query, variables: { representations: rows } }), { data: { _entities: expected } });
});

test("Apollo's persisted query manifest is served", async () => {
  const { url, manifest } = await serveOutputOf("generate-persisted-query-manifest", { "src/garden.graphql": GARDEN }, "persisted-query-manifest.json");
  const [{ id, body }] = manifest.operations;
  await assertOnlyListedRuns(url, id, body);
});

test("Relay's persisted queries are served", async () => {
  const config = { src: "src", schema: "api.graphql", language: "javascript", persistConfig: { file: "operations.json" } };
  const files = { "relay.config.json": config, "operations.json": {}, "src/Garden.js": `graphql\`${GARDEN}\`;` };
  const { url, manifest } = await serveOutputOf("relay-compiler", files, "operations.json");
  await assertOnlyListedRuns(url, ...Object.entries(manifest)[0]);
});

test("Code Generator's persisted documents are served", async () => {
  const output = { preset: "client", presetConfig: { persistedDocuments: true } };
  const files = { "codegen.json": { schema: "api.graphql", documents: "src/*.graphql", generates: { "gql/": output } }, "src/garden.graphql": GARDEN };
  const { url, manifest } = await serveOutputOf("graphql-codegen", files, "gql/persisted-documents.json");
  await assertOnlyListedRuns(url, ...Object.entries(manifest)[0]);
});
