-- The tables named in $1, all those of the schemas in $2, the types in $3, and with $4 every enum, as one JSON document.
-- A column that not every version of PostgreSQL has is read through `to_jsonb`.
with recursive relation as materialized (
  select c.oid, n.nspname, c.relnamespace, c.relname, c.relkind, c.reltuples, c.relrowsecurity,
    c.relkind = 'r' and exists (select from pg_inherits where inhparent = c.oid) as is_inherited
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p', 'v', 'm', 'f')
    and (c.relname = any($1::text[]::name[]) or n.nspname = any($2::text[]::name[]) and not c.relispartition)
), family(root, oid) as (
  -- Each table with all those that hold its rows: itself, its partitions and its heirs.
  select oid, oid from relation
  union
  select f.root, i.inhrelid from family f join pg_inherits i on i.inhparent = f.oid
), nullable as materialized (
  -- Nothing enforces the `not null` of a foreign table.
  select f.root, array_agg(distinct a.attname) as names
  from family f join pg_class c on c.oid = f.oid join pg_attribute a on a.attrelid = f.oid and a.attnum > 0
  where not a.attnotnull or c.relkind = 'f'
    or (f.oid, a.attnum) in (select conrelid, conkey[1] from pg_constraint where contype = 'n' and not convalidated)
  group by f.root
), reached(root, oid) as (
  -- Each relation with all those that a write to it can go on to.
  table family
  union
  select r.root, d.refobjid
  from reached r join pg_rewrite w on w.ev_class = r.oid and w.ev_type = '1'
    join pg_depend d on d.classid = 'pg_rewrite'::regclass and d.objid = w.oid and d.refclassid = 'pg_class'::regclass
), event(name, rule_type, trigger_bit, updatable_bit) as (
  values ('insert', '3', 4, 8), ('update', '2', 16, 4), ('delete', '4', 8, 16)
), rewrite as materialized (
  select r.root, w.ev_class, w.ev_type::text, w.is_instead, w.ev_action::text like '%:returningList (%' as has_returning
  from reached r join pg_rewrite w on w.ev_class = r.oid where w.ev_type <> '1' and w.ev_enabled in ('O', 'A')
), early_trigger as materialized (
  -- Row triggers that run before a write, or instead of it.
  select r.root, g.tgrelid, g.tgtype, g.tgfoid from reached r join pg_trigger g on g.tgrelid = r.oid
  where g.tgtype & 1 <> 0 and g.tgtype & (2 | 64) <> 0 and g.tgenabled in ('O', 'A')
), used_type(oid) as (
  (select a.atttypid from relation r join pg_attribute a on a.attrelid = r.oid and a.attnum > 0 union select unnest($3::oid[]))
  union
  select next from used_type u join pg_type t using (oid), lateral (values (t.typbasetype), (t.typelem)) v(next)
), described_type as materialized (
  select t.*, (
    -- Where the operators are by which an index orders the type.
    select p.oprnamespace::regnamespace
    from pg_opclass o join pg_am m on m.oid = o.opcmethod
      join pg_amop a on (a.amopfamily, a.amoplefttype, a.amoprighttype) = (o.opcfamily, o.opcintype, o.opcintype)
      join pg_operator p on p.oid = a.amopopr
    where m.amname = 'btree' and o.opcdefault and a.amopstrategy = 1 and p.oprname = '<'
      and (o.opcintype = t.oid or o.opcintype in (
        select casttarget from pg_cast where castsource = t.oid and castmethod = 'b' and castcontext = 'i'))
    order by o.opcintype <> t.oid limit 1)::oid as operator_schema
  from pg_type t where t.oid in (select oid from used_type) or $4 and t.typtype = 'e'
), assumable as materialized (
  -- The roles that the login may become. With `noinherit` it has none of their privileges until it does.
  select oid from pg_roles
  where pg_has_role(oid, case when current_setting('server_version_num')::int >= 160000 then 'set' else 'member' end)
    and rolname !~ '^pg_'
), closed_schema as materialized (
  select a.oid as role, n.nspname from assumable a, pg_namespace n
  where n.oid in (select typnamespace from described_type union select operator_schema from described_type)
    and not has_schema_privilege(a.oid, n.oid, 'usage')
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
  'is_unicode', getdatabaseencoding() = 'UTF8',
  'schemas', array(select nspname from pg_namespace),
  'types', array(
    select json_build_object(
      'oid', t.oid::int8, 'schema', n.nspname, 'name', t.typname, 'varies', t.typlen = -1,
      'base', nullif(t.typbasetype, 0)::int8, 'has_length', t.typtypmod > 0, 'default', pg_get_expr(t.typdefaultbin, 0),
      'element', (select e.oid::int8 from pg_type e where e.oid = t.typelem and e.typarray = t.oid),
      'labels', case when t.typtype = 'e' then array(select enumlabel from pg_enum where enumtypid = t.oid order by enumsortorder) end,
      'operator_schema', case when t.typtype in ('r', 'm') then 'pg_catalog'
        else (select nspname from pg_namespace where oid = t.operator_schema) end)
    from described_type t join pg_namespace n on n.oid = t.typnamespace),
  'tables', array(
    select json_build_object(
      'schema', r.nspname, 'name', r.relname, 'comment', obj_description(r.oid, 'pg_class'),
      'kind', case r.relkind when 'v' then 'view' when 'm' then 'materialized_view' when 'f' then 'foreign' else 'table' end,
      'is_partitioned', r.relkind = 'p', 'row_security', r.relrowsecurity,
      'rows', case when r.reltuples > 0 then r.reltuples end,
      'is_readable', has_any_column_privilege(r.oid, 'select')
        or exists (select from assumable a where has_any_column_privilege(a.oid, r.oid, 'select')),
      'is_extensions', exists (select from pg_depend where classid = 'pg_class'::regclass and objid = r.oid and deptype = 'e'),
      'closed_schemas', array(
        select distinct s.nspname from closed_schema s
        where has_any_column_privilege(s.role, r.oid, 'select, insert, update') and has_schema_privilege(s.role, r.relnamespace, 'usage')),
      'writes', (
        select json_object_agg(e.name, json_build_object(
          'is_possible', case when r.relkind in ('r', 'p') then true
            -- A wrapper with no handler would fail the whole statement.
            when exists (
              select from reached x join pg_foreign_table f on f.ftrelid = x.oid join pg_foreign_server s on s.oid = f.ftserver
                join pg_foreign_data_wrapper w on w.oid = s.srvfdw
              where x.root = r.oid and w.fdwhandler = 0) then false
            else pg_relation_is_updatable(r.oid, true) & e.updatable_bit <> 0 end,
          'has_rules', w.count > 0,
          'can_return', w.is_instead is not true or w.has_returning,
          'may_skip_rows', w.is_instead is true or r.relkind = 'f' or g.count > 0,
          'skips_unchanged_rows', g.skips_unchanged_rows is true))
        from event e,
          lateral (select count(*), bool_or(is_instead) as is_instead, bool_or(is_instead and has_returning) as has_returning
            from rewrite where root = r.oid and ev_type = e.rule_type) w,
          lateral (select count(*), bool_or(tgfoid = 'pg_catalog.suppress_redundant_updates_trigger'::regproc) as skips_unchanged_rows
            from early_trigger where root = r.oid and tgtype & e.trigger_bit <> 0) g),
      'columns', array(
        select json_build_object(
          'name', a.attname, 'type', a.atttypid::int8, 'has_length', a.atttypmod > 0,
          'not_null', a.attname <> all(coalesce(nullable.names, '{}')),
          'declared', format_type(a.atttypid, a.atttypmod) || repeat('[]', a.attndims - 1),
          'collation', nullif(nullif(a.attcollation, 0), 'pg_catalog.default'::regcollation)::int8,
          'nondeterministic', (
            select json_build_object(
              'name', format('%s.%I', collnamespace::regnamespace, collname),
              'has_like', current_setting('server_version_num')::int >= 180000)
            from pg_collation where oid = a.attcollation and not collisdeterministic),
          'comment', col_description(r.oid, a.attnum),
          'version', array[a.attrelid::int8, a.attnum, a.xmin::text::int8],
          'generated', a.attgenerated <> '' or a.attidentity = 'a' or case when is_plain_view then not pg_column_is_updatable(r.oid, a.attnum, false) else false end,
          'default', case when a.attidentity = '' then (
              select pg_get_expr(adbin, adrelid) from pg_attrdef where adrelid = r.oid and adnum = a.attnum
            ) else (
              select format('nextval(%s::regclass)', objid) from pg_depend
              where refclassid = 'pg_class'::regclass and classid = refclassid and refobjid = r.oid
                and refobjsubid = a.attnum and deptype = 'i'
            ) end,
          'default_names_objects', a.attidentity <> '' or a.atthasdef and exists (
            select from pg_attrdef x join pg_depend d on d.classid = 'pg_attrdef'::regclass and d.objid = x.oid
            where x.adrelid = r.oid and x.adnum = a.attnum and d.deptype = 'n' and d.refclassid <> 'pg_type'::regclass),
          'is_write_only', exists (select from unnest(blind_writers) role where not has_column_privilege(role, r.oid, a.attnum, 'select')),
          'distinct', case when exists (select from pg_index where indrelid = r.oid and indkey[0] = a.attnum) then (
              select max(n_distinct) from pg_stats s where (s.schemaname, s.tablename, s.attname) = (r.nspname, r.relname, a.attname)
            ) end)
        from pg_attribute a where a.attrelid = r.oid and a.attnum > 0 and not a.attisdropped order by a.attnum),
      'indexes', array(
        select json_build_object(
          'name', c.relname,
          -- An expression has no name, and matches no column.
          'columns', array(
            select coalesce((select attname from pg_attribute where attrelid = r.oid and attnum = i.indkey[k]), '')
            from generate_series(0, i.indnkeyatts - 1) k),
          -- An index does not cover the rows of a table's heirs. In another collation, it tells apart what the column does not.
          'unique', i.indisunique and not i.indisexclusion and not r.is_inherited and not exists (
            select from generate_series(0, i.indnkeyatts - 1) k join pg_attribute a on a.attrelid = r.oid and a.attnum = i.indkey[k]
              join pg_collation l on l.oid = a.attcollation
            where l.oid <> i.indcollation[k] and not l.collisdeterministic),
          'primary', i.indisprimary, 'has_period', i.indisunique and i.indisexclusion,
          'ordered', m.amname = 'btree', 'inverted', m.amname = 'gin',
          'partial', i.indpred is not null, 'deferrable', not i.indimmediate,
          'null_test', (
            select json_build_array(a.attname, test) from pg_attribute a, unnest(array['IS NULL', 'IS NOT NULL', 'IS NOT TRUE']) test
            where i.indpred is not null and a.attrelid = r.oid and pg_get_expr(i.indpred, r.oid) = format('(%I %s)', a.attname, test)))
        from pg_index i join pg_class c on c.oid = i.indexrelid join pg_am m on m.oid = c.relam
        where i.indrelid = r.oid and i.indisvalid order by c.relname),
      'checks', array(
        select json_build_object(
          'name', k.conname, 'columns', array(select attname from pg_attribute where attrelid = r.oid and attnum = any(k.conkey) order by attnum))
        from pg_constraint k where k.conrelid = r.oid and k.contype = 'c' order by k.conname),
      'foreign_keys', array(
        select json_build_object(
          'name', f.conname, 'target_schema', n.nspname, 'target_table', c.relname,
          'has_period', to_jsonb(f) @> '{"conperiod": true}',
          'is_proven', f.convalidated and not to_jsonb(f) @> '{"conenforced": false}' and not r.is_inherited
            and not exists (select from pg_trigger where tgconstraint = f.oid and tgenabled not in ('O', 'A')),
          'columns', array(
            select attname from unnest(f.conkey) with ordinality k(attnum, n) join pg_attribute using (attnum)
            where attrelid = f.conrelid order by k.n),
          'target_columns', array(
            select attname from unnest(f.confkey) with ordinality k(attnum, n) join pg_attribute using (attnum)
            where attrelid = f.confrelid order by k.n))
        from pg_constraint f join pg_class c on c.oid = f.confrelid join pg_namespace n on n.oid = c.relnamespace
        where f.conrelid = r.oid and f.contype = 'f' and f.conparentid = 0 order by f.conkey, f.conname))
    from relation r left join nullable on nullable.root = r.oid, lateral (
      select
        -- A view that PostgreSQL itself writes through.
        r.relkind = 'v' and not exists (select from early_trigger where tgrelid = r.oid)
          and not exists (select from rewrite where ev_class = r.oid and is_instead)
          and not exists (select from reached x join pg_foreign_table f on f.ftrelid = x.oid where x.root = r.oid) as is_plain_view,
        array(
          select oid from assumable
          where not has_table_privilege(oid, r.oid, 'select')
            and (has_any_column_privilege(oid, r.oid, 'update') or has_table_privilege(oid, r.oid, 'delete'))) as blind_writers
      offset 0) facts
    order by r.nspname, r.relname)
)::text
