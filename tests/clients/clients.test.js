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
const modules = path.resolve("node_modules");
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

/** `terrace dev` on a schema file of its own, and a way to save that file again. */
async function dev(name, sdl) {
  const save = (text) => fs.writeFileSync(path.join(scratch, `${name}.graphql`), text);
  save(sdl);
  const args = ["dev", "--schema", `${name}.graphql`, "--data-dir", name, "--listen", "127.0.0.1:0", "--graphiql-assets", modules];
  return { at: (await start(terrace, args, /serving (\S+graphql)/))[1], save };
}

/** A page that can reach nothing but this machine. Its test fails if a script throws or breaks the page's policy. */
async function open(t, at, { prepare } = {}) {
  const page = await browser.newPage({ viewport: { width: 1520, height: 820 } });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.route((address) => address.hostname !== "127.0.0.1", (route) => route.abort());
  await prepare?.(page);
  await page.goto(at);
  return page;
}

const editor = (page) => page.locator(".graphiql-query-editor .CodeMirror");
const paneButton = (page, title) => page.getByRole("button", { name: `Show ${title}` });

/** Returns once GraphiQL has taken the text in, which is when it stores it. */
async function type(page, query) {
  await editor(page).evaluate((node, text) => node.CodeMirror.setValue(text), query);
  await page.waitForFunction((text) => localStorage.getItem("graphiql:query") === text, query);
}

async function execute(page, expected) {
  await page.click(".graphiql-execute-button");
  await page.locator(".result-window").getByText(expected).first().waitFor();
}

before(async () => {
  fs.mkdirSync("output", { recursive: true });
  const args = ["dev", "--listen", "127.0.0.1:0", "--graphiql-assets", modules];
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

test("GraphiQL runs the starter query and a live query", async (t) => {
  const page = await open(t, url);
  await execute(page, "Hillside Terraces");
  await type(page, 'subscription { tree(id: "bay") { name } }');
  await execute(page, '"Bay"');
  await ask('mutation { updateTrees(where: {id: "bay"}, set: {name: "Sweet bay"}) { id } }');
  await page.locator(".result-window").getByText("Sweet bay").waitFor();
});

test("the page of serve builds a query by clicks, from the CDN's files, and has no tool of dev", async (t) => {
  const fromModules = (route) => {
    const [, name, file] = route.request().url().match(/\/npm\/(.+)@[\d.]+\/(.+)/);
    return route.fulfill({ path: path.join(modules, name, file), headers: { "access-control-allow-origin": "*" } });
  };
  const page = await open(t, await serve(database), { prepare: (page) => page.route("https://cdn.jsdelivr.net/**", fromModules) });
  await type(page, "query Built { __typename }");
  await paneButton(page, "GraphiQL Explorer").click();
  await page.click('[data-field-name="seasons"]');
  await page.click('.graphiql-explorer-seasons [data-field-name="firstMonth"]');
  await page.waitForFunction(() => localStorage.getItem("graphiql:query").includes("firstMonth"));
  await execute(page, "firstMonth");
  await page.screenshot({ path: "output/explorer.png" });
  assert.equal(await paneButton(page, "SQL").or(paneButton(page, "Run as")).count(), 0);
});

test("a folder of assets that lacks the explorer gives GraphiQL without it", async (t) => {
  const folder = path.join(scratch, "assets");
  fs.mkdirSync(folder);
  for (const name of ["graphiql", "react", "react-dom"]) fs.symlinkSync(path.join(modules, name), path.join(folder, name));
  const page = await open(t, await serve(database, "--graphiql-assets", folder));
  await execute(page, "Hillside Terraces");
  assert.equal(await paneButton(page, "GraphiQL Explorer").count(), 0);
});

test("the SQL pane follows the query, and runs no mutation", async (t) => {
  const page = await open(t, url);
  const pane = page.getByRole("region", { name: "SQL" });
  await execute(page, "Hillside Terraces");
  await paneButton(page, "SQL").click();
  await pane.locator("summary", { hasText: /Level 1\s*3 rows in [\d.]+ ms/ }).waitFor();
  assert.deepEqual(await pane.locator("li b").allTextContents(), ["gardens", "bedsAggregate", "beds", "plants", "visitors"]);
  await page.screenshot({ path: "output/graphiql.png" });

  await type(page, "query Few($n: Int) { seasons(first: $n) { id } } query Other { trails { id } }");
  await pane.getByText("4 rows in").waitFor();
  await page.locator(".graphiql-editor-tool .CodeMirror").first().evaluate((node) => node.CodeMirror.setValue('{"n": 2}'));
  await pane.getByText("2 rows in").waitFor();
  await page.click(".graphiql-execute-button");
  await page.getByRole("menuitem", { name: "Other" }).click();
  await pane.getByText("[Trail]").waitFor();

  await type(page, 'mutation { deleteTrails(where: {id: "shade"}) { id } }');
  await pane.getByText("A mutation is not run").waitFor();
  assert.deepEqual((await ask('{ trail(id: "shade") { id } }')).data, { trail: { id: "shade" } });

  await type(page, '{ gardens(where: {opened: "<img src=x>"}) { id } }');
  await pane.getByRole("alert").getByText("<img src=x>").waitFor();
  assert.equal(await pane.locator("img").count(), 0);
});

test("the page of dev follows the schema file, and runs as a role", async (t) => {
  const { at, save } = await dev("notes", "type Notice @entity { id: Int! }");
  const page = await open(t, at);
  const field = (name) => page.locator(`[data-field-name="${name}"]`);
  await paneButton(page, "GraphiQL Explorer").click();
  await field("notices").waitFor();
  save(`type Notice @entity @allow(to: READ) { id: Int! }
    type Poster @entity @allow(to: READ) { id: Int! }
    type Note @entity @allow(roles: "member", where: {owner: {claim: "sub"}}, set: {owner: {claim: "sub"}}) { id: Int! owner: ID! text: String }`);
  await field("posters").waitFor();
  assert.equal(await field("notes").count(), 0);

  const pane = page.getByRole("region", { name: "Run as" });
  await paneButton(page, "Run as").click();
  await pane.getByLabel("member").check();
  await pane.getByLabel("Claims").fill("[]");
  await pane.getByRole("button", { name: "Sign in" }).click();
  await pane.getByText("The claims must be a JSON object.").waitFor();
  await pane.getByLabel("Claims").fill('{"sub": "<b>ånn</b>", "big": 9007199254740993}');
  await pane.getByRole("button", { name: "Sign in" }).click();
  await pane.locator("pre", { hasText: /9007199254740993.*<b>ånn<\/b>/ }).waitFor();
  await type(page, 'mutation { createNotes(input: {text: "Mine"}) { owner } }');
  await execute(page, "<b>ånn</b>");
  await page.screenshot({ path: "output/run-as.png" });

  await type(page, "{ notes { id } }");
  await paneButton(page, "SQL").click();
  await page.getByText(/1 row in/).waitFor();
  await paneButton(page, "GraphiQL Explorer").click();
  await field("notes").waitFor();
  await paneButton(page, "Run as").click();
  await pane.getByRole("button", { name: "Sign out" }).click();
  await paneButton(page, "GraphiQL Explorer").click();
  await field("posters").waitFor();
  await field("notes").waitFor({ state: "detached" });
});

test("without its scripts the page is a console that sends headers, and shows why a subscription is refused", async (t) => {
  const secret = "a secret of at least thirty-two characters";
  const token = execFileSync(terrace, ["token", "--jwt-secret", secret, "--role", "member"], { env, encoding: "utf8" }).trim();
  const ruled = path.join(scratch, "ruled.graphql");
  fs.writeFileSync(ruled, 'type Garden @entity @allow(roles: "member") { id: ID! name: String! }');
  const args = ["serve", "--schema", ruled, "--database-url", database, "--listen", "127.0.0.1:0", "--jwt-secret", secret];
  const page = await open(t, (await start(terrace, args, /serving (\S+)graphql/))[1]);
  const run = async (query, expected) => {
    await page.fill("#query", query);
    await page.click("#run");
    await page.locator("#answer").getByText(expected).waitFor();
  };
  await page.getByText("plain console").waitFor();
  await run("{ gardens { name } }", "GRAPHQL_VALIDATION_FAILED");
  await page.fill("#headers", "{");
  await run("{ gardens { name } }", "The headers are not JSON");
  await page.fill("#headers", JSON.stringify({ Authorization: `Bearer ${token}` }));
  await run("{ gardens { name } }", "Hillside Terraces");
  await page.screenshot({ path: "output/console.png" });
  await run("subscription { gardens { nope } }", "nope");
  await run("subscription { gardens { id } }", "riverside");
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
