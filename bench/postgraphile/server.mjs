// PostGraphile 5 with its recommended preset and a worker for each core: server.mjs URL PORT
import cluster from "node:cluster";
import { createServer } from "node:http";
import { availableParallelism } from "node:os";
import { postgraphile } from "postgraphile";
import { PostGraphileConnectionFilterPreset } from "postgraphile-plugin-connection-filter";
import { makePgService } from "postgraphile/adaptors/pg";
import { grafserv } from "postgraphile/grafserv/node";
import { PostGraphileAmberPreset } from "postgraphile/presets/amber";

/**
 * @param {string} connectionString
 * @param {number} port
 */
async function work(connectionString, port) {
  const instance = postgraphile({
    extends: [PostGraphileAmberPreset, PostGraphileConnectionFilterPreset],
    // It would hide the filters on columns that have no index.
    disablePlugins: ["PgIndexBehaviorsPlugin"],
    pgServices: [makePgService({ connectionString, pubsub: false })],
    schema: { connectionFilterRelations: true },
  });
  const server = createServer();
  await instance.createServ(grafserv).addTo(server);
  server.listen(port, "127.0.0.1");
}

if (cluster.isWorker) await work(process.argv[2], Number(process.argv[3]));
else Array.from({ length: availableParallelism() }, () => cluster.fork());
