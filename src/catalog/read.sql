-- The tables named in $1, and all those of the schemas in $2, as one JSON document.
with recursive relation as materialized (
  select c.oid, n.nspname, c.relname, c.relkind, c.reltuples, c.relhassubclass
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p', 'v', 'm', 'f')
    and (c.relname = any($1::text[]::name[]) or n.nspname = any($2::text[]::name[]) and not c.relispartition)
), used_type(oid) as (
  select a.atttypid from relation r join pg_attribute a on a.attrelid = r.oid and a.attnum > 0
  union
  select next from used_type u join pg_type t using (oid), lateral (values (t.typbasetype), (t.typelem)) v(next)
), assumable as materialized (
  -- The roles that the login may become. With `noinherit` it has none of their privileges until it does.
  select oid from pg_roles
  where pg_has_role(oid, case when current_setting('server_version_num')::int >= 160000 then 'set' else 'member' end)
), path_entry as (
  -- current_schemas() would leave out those that only such a role can use.
  select coalesce(replace(part[1], '""', '"'), lower(part[2] collate "C"))::name as name, place
  from regexp_matches(current_setting('search_path'), '"((?:[^"]|"")*)"|([^,[:space:]]+)', 'g') with ordinality m(part, place)
)
select json_build_object(
  'search_path', array(
    select n.nspname
    from path_entry e join pg_namespace n on n.nspname = case e.name when '$user' then current_user else e.name end
    where has_schema_privilege(n.oid, 'usage') or exists (select from assumable a where has_schema_privilege(a.oid, n.oid, 'usage'))
    group by n.nspname order by min(e.place)),
  'current_schema', current_schema(),
  'schemas', array(select nspname from pg_namespace),
  'types', array(
    select json_build_object(
      'oid', t.oid::int8, 'schema', n.nspname, 'name', t.typname, 'varies', t.typlen = -1,
      'base', nullif(t.typbasetype, 0)::int8, 'has_length', t.typtypmod > 0, 'default', pg_get_expr(t.typdefaultbin, 0),
      'element', (select e.oid::int8 from pg_type e where e.oid = t.typelem and e.typarray = t.oid),
      'labels', case when t.typtype = 'e' then array(select enumlabel from pg_enum where enumtypid = t.oid order by enumsortorder) end,
      'ordered', t.typtype in ('r', 'm') or exists (
        select from pg_opclass o join pg_am m on m.oid = o.opcmethod
        where m.amname = 'btree' and o.opcdefault
          and exists (select from pg_operator where oprname = '<' and oprleft = o.opcintype and oprright = oprleft)
          and (o.opcintype = t.oid or o.opcintype in (
          select casttarget from pg_cast where castsource = t.oid and castmethod = 'b' and castcontext = 'i'))))
    from pg_type t join pg_namespace n on n.oid = t.typnamespace
    where t.oid in (select oid from used_type) or t.typtype = 'e'),
  'tables', array(
    select json_build_object(
      'schema', r.nspname, 'name', r.relname, 'comment', obj_description(r.oid, 'pg_class'),
      'kind', case r.relkind when 'v' then 'view' when 'm' then 'materialized_view' when 'f' then 'foreign' else 'table' end,
      'is_partitioned', r.relkind = 'p',
      'rows', case when r.reltuples > 0 then r.reltuples end,
      'is_readable', has_any_column_privilege(r.oid, 'select')
        or exists (select from assumable a where has_any_column_privilege(a.oid, r.oid, 'select')),
      'is_extensions', exists (select from pg_depend where classid = 'pg_class'::regclass and objid = r.oid and deptype = 'e'),
      'columns', array(
        select json_build_object(
          'name', a.attname, 'type', a.atttypid::int8, 'has_length', a.atttypmod > 0, 'not_null', a.attnotnull,
          'declared', format_type(a.atttypid, a.atttypmod) || repeat('[]', a.attndims - 1),
          'collation', nullif(nullif(a.attcollation, 0), 'pg_catalog.default'::regcollation)::int8,
          'comment', col_description(r.oid, a.attnum),
          'version', array[a.attrelid::int8, a.attnum, a.xmin::text::int8],
          'generated', a.attgenerated <> '' or a.attidentity = 'a',
          'default', case when a.attidentity = '' then (
              select pg_get_expr(adbin, adrelid) from pg_attrdef where adrelid = r.oid and adnum = a.attnum
            ) else (
              select format('nextval(%s::regclass)', objid) from pg_depend
              where refclassid = 'pg_class'::regclass and classid = refclassid and refobjid = r.oid
                and refobjsubid = a.attnum and deptype = 'i'
            ) end,
          'distinct', case when exists (select from pg_index where indrelid = r.oid and indkey[0] = a.attnum) then (
              select max(n_distinct) from pg_stats s where (s.schemaname, s.tablename, s.attname) = (r.nspname, r.relname, a.attname)
            ) end)
        from pg_attribute a where a.attrelid = r.oid and a.attnum > 0 and not a.attisdropped order by a.attnum),
      'indexes', array(
        select json_build_object(
          -- An expression has no name, and matches no column.
          'columns', array(
            select coalesce((select attname from pg_attribute where attrelid = r.oid and attnum = i.indkey[k]), '')
            from generate_series(0, i.indnkeyatts - 1) k),
          -- The index of a table that others inherit from does not cover their rows.
          'unique', i.indisunique and not (r.relkind = 'r' and r.relhassubclass), 'primary', i.indisprimary,
          'ordered', m.amname = 'btree', 'inverted', m.amname = 'gin',
          'partial', i.indpred is not null, 'deferrable', not i.indimmediate)
        from pg_index i join pg_class c on c.oid = i.indexrelid join pg_am m on m.oid = c.relam
        where i.indrelid = r.oid and i.indisvalid order by c.relname),
      'foreign_keys', array(
        select json_build_object(
          'name', f.conname, 'target_schema', n.nspname, 'target_table', c.relname,
          'columns', array(
            select attname from unnest(f.conkey) with ordinality k(attnum, n) join pg_attribute using (attnum)
            where attrelid = f.conrelid order by k.n),
          'target_columns', array(
            select attname from unnest(f.confkey) with ordinality k(attnum, n) join pg_attribute using (attnum)
            where attrelid = f.confrelid order by k.n))
        from pg_constraint f join pg_class c on c.oid = f.confrelid join pg_namespace n on n.oid = c.relnamespace
        where f.conrelid = r.oid and f.contype = 'f' and f.conparentid = 0 order by f.conkey, f.conname))
    from relation r order by r.nspname, r.relname)
)::text
