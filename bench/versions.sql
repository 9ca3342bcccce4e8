-- The authors and the first 60,000 books three times: in plain tables, and in graph-node's with one version
-- of each row (`sgd1`) and with ten (`sgd10`). A store has only the metadata that Terrace reads.
create extension btree_gist;
create schema plain;
create table plain.author as select id::int8, name from author;
create table plain.book as
  select id::int8, title, pages, ((id + 2) / 3)::int8 as author, editor_ids::int8[] as editors from book where id <= 60000;
alter table plain.author add primary key (id);
alter table plain.book add primary key (id);
create index on plain.book (author, id);

create schema subgraphs;
create table deployment_schemas as
  select id, 'Qm' || id as subgraph, 'sgd' || id as name, 'primary' as shard, 'bench' as network, true as active
  from unnest(array[1, 10]) id;
create table chains (name text, shard text, namespace text);
create table subgraphs.subgraph (name text, current_version text);
create table subgraphs.subgraph_version (id text, deployment text);
create table subgraphs.subgraph_error (subgraph_id text, deterministic bool, block_range int4range);
create table subgraphs.subgraph_manifest as select id, '' as schema, true as use_bytea_prefix from deployment_schemas;
create table subgraphs.head as select id, 100 as block_number, ''::bytea as block_hash from deployment_schemas;
create table subgraphs.deployment as select id, 0 as earliest_block_number, 'healthy' as health from deployment_schemas;

do $$
declare
  versions int;
  entity text;
begin
  foreach versions in array array[1, 10] loop
    execute format('create schema sgd%s', versions);
    perform set_config('search_path', format('sgd%s, public', versions), true);
    foreach entity in array array['author', 'book'] loop
      -- Block by block, as an indexer writes them, so that the versions of a row lie far apart.
      execute format('
        create table %1$s as
          select row_number() over (order by block, id) as vid, int4range(block, nullif(block + 1, %2$s + 1)) as block_range, r.*
          from generate_series(1, %2$s) block, plain.%1$s r order by vid;
        alter table %1$s add primary key (vid);
        create index on %1$s (id);
        create index on %1$s using gist (id, block_range);
        create index on %1$s using brin (lower(block_range), coalesce(upper(block_range), 2147483647), vid);
        create index on %1$s (coalesce(upper(block_range), 2147483647)) where coalesce(upper(block_range), 2147483647) < 2147483647',
        entity, versions);
    end loop;
    create index on book using gist (author, block_range);
  end loop;
end $$;
