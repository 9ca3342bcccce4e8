// Terrace as other people's programs meet it: a browser, the usual clients, and PgBouncer.
// Needs `cargo build`, and `chromium` and `pgbouncer` on the PATH. Screenshots go to output/.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { buildClientSchema, buildSchema, findBreakingChanges, getIntrospectionQuery, validateSchema } from "graphql";
import { auditServer } from "graphql-http";
import { createClient } from "graphql-ws";
import { chromium } from "playwright-core";
import WebSocket from "ws";

const terrace = process.env.TERRACE ?? path.resolve(process.env.CARGO_TARGET_DIR ?? "../../target", "debug/terrace");
const schema = path.resolve("../../schema");
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "terrace-clients-"));
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin`, DATABASE_URL: undefined };
const children = [];
let url, database, browser;

const which = (name) => execFileSync("sh", ["-c", `command -v ${name}`], { env, encoding: "utf8" }).trim();
const printSchema = () => execFileSync(terrace, ["print-schema", "--schema", schema, "--allow-writes"], { env, encoding: "utf8" });

/** Runs a program until its output matches. */
async function start(program, args, ready) {
  const child = spawn(program, args, { cwd: scratch, env });
  children.push(child);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  while (!ready.test(output)) {
    assert.equal(child.exitCode, null, output);
    await sleep(50);
  }
  return output.match(ready);
}

async function serve(databaseUrl, ...flags) {
  const args = ["serve", "--schema", schema, "--database-url", databaseUrl, "--listen", "127.0.0.1:0", ...flags];
  return (await start(terrace, args, /serving (\S+graphql)/))[1];
}

async function ask(query, at = url) {
  return (await fetch(at, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify({ query }) })).json();
}

/** A page that can reach nothing but this machine. */
async function open(at) {
  const page = await browser.newPage({ viewport: { width: 1200, height: 680 } });
  await page.route((address) => address.hostname !== "127.0.0.1", (route) => route.abort());
  await page.goto(at);
  return page;
}

before(async () => {
  fs.mkdirSync("output", { recursive: true });
  const args = ["dev", "--listen", "127.0.0.1:0", "--graphiql-assets", path.resolve("node_modules")];
  [, url, database] = await start(terrace, args, /serving (\S+)[^]*psql (\S+)\n/);
  browser = await chromium.launch({ executablePath: which("chromium") });
});

after(async () => {
  await browser?.close();
  for (const child of children.reverse()) if (child.kill()) await once(child, "exit");
  fs.rmSync(scratch, { recursive: true });
});

test("every audit of graphql-http passes", async () => {
  const results = await auditServer({ url });
  assert.equal(results.length, 61);
  assert.deepEqual(results.filter(({ status }) => status !== "ok").map(({ name }) => name), []);
});

test("graphql-js accepts the served schema, and it is the printed one", async () => {
  const served = buildClientSchema((await ask(getIntrospectionQuery({ inputValueDeprecation: true }))).data);
  const changes = findBreakingChanges(buildSchema(printSchema()), served).filter(({ type }) => !type.includes("DIRECTIVE"));
  assert.deepEqual([...validateSchema(served), ...changes], []);
});

test("GraphiQL runs the starter query and a live query", async () => {
  const page = await open(url);
  await page.click(".graphiql-execute-button");
  await page.locator(".result-window").getByText("Hillside Terraces").waitFor();
  await page.screenshot({ path: "output/graphiql.png" });
  await page.evaluate(() => document.querySelector(".graphiql-query-editor .CodeMirror").CodeMirror.setValue('subscription { tree(id: "bay") { name } }'));
  await sleep(500);
  await page.click(".graphiql-execute-button");
  await page.locator(".result-window").getByText('"Bay"').waitFor();
  await ask('mutation { updateTrees(where: {id: "bay"}, set: {name: "Sweet bay"}) { id } }');
  await page.locator(".result-window").getByText("Sweet bay").waitFor();
});

test("without its scripts the page is a console that runs queries", async () => {
  const page = await open(new URL(await serve(database)).origin);
  await page.getByText("plain console").waitFor();
  await page.click("#run");
  await page.locator("#answer").getByText("Hillside Terraces").waitFor();
  await page.screenshot({ path: "output/console.png" });
});

test("the graphql-ws client gets each change", async () => {
  const client = createClient({ url: url.replace("http", "ws"), webSocketImpl: WebSocket });
  const answers = client.iterate({ query: 'subscription { tree(id: "yew") { height } }' });
  assert.deepEqual((await answers.next()).value, { data: { tree: { height: 900 } } });
  await ask('mutation { updateTrees(where: {id: "yew"}, set: {height: 901}) { id } }');
  assert.deepEqual((await answers.next()).value, { data: { tree: { height: 901 } } });
  await client.dispose();
});

test("the steps of docs/clients.md generate types and page a connection", async () => {
  const blocks = [...fs.readFileSync("../../docs/clients.md", "utf8").matchAll(/```(\w+)\n([^]*?)```/g)];
  const block = (language) => blocks.find(([, name]) => name === language)[2];
  fs.mkdirSync("output/src", { recursive: true });
  fs.writeFileSync("output/api.graphql", printSchema());
  fs.writeFileSync("output/codegen.yml", block("yaml"));
  fs.writeFileSync("output/src/flowers.graphql", block("graphql"));
  execFileSync(path.resolve("node_modules/.bin/graphql-codegen"), [], { cwd: "output" });
  assert.match(fs.readFileSync("output/src/gql/graphql.ts", "utf8"), /export type FlowersQuery = .*name: string, height\?: number \| null/);

  fs.writeFileSync("output/package.json", "{}");
  fs.writeFileSync("output/src/main.ts", block("ts").replace("http://127.0.0.1:8000/graphql", url));
  const printed = execFileSync(path.resolve("node_modules/.bin/tsx"), ["src/main.ts"], { cwd: "output", encoding: "utf8" });
  const expected = (await ask("{ flowers(orderBy: height) { name } }")).data.flowers;
  assert.deepEqual(printed.trim().split("\n"), expected.map(({ name }) => name));
});

test("--pgbouncer works through PgBouncer in transaction mode", async () => {
  const probe = net.createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const direct = new URL(database);
  fs.writeFileSync(path.join(scratch, "pgbouncer.ini"), [
    "[databases]", `demo = host=127.0.0.1 port=${direct.port} user=terrace password=${direct.password}`,
    "[pgbouncer]", "listen_addr = 127.0.0.1", `listen_port = ${port}`, "unix_socket_dir =", "auth_type = any",
    "pool_mode = transaction", "default_pool_size = 2", process.getuid() === 0 ? "user = nobody" : "", "",
  ].join("\n"));
  await start(which("pgbouncer"), ["pgbouncer.ini"], /process up/);
  const pooled = await serve(`postgres://terrace@127.0.0.1:${port}/demo`, "--pgbouncer", "--allow-writes");
  const queries = ["{ gardens { beds { plants { id } } } }", "{ seasons { id } }", 'mutation { upsertTrails(input: {id: "t", name: "T"}) { name } }'];
  const expected = await Promise.all(queries.map((query) => ask(query)));
  await Promise.all(Array.from({ length: 90 }, async (_, n) => assert.deepEqual(await ask(queries[n % 3], pooled), expected[n % 3])));
});
