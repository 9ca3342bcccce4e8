-- The functions of the schemas in $1, as one JSON array.
with described as not materialized (
  select t.oid, json_build_object(
    'oid', t.oid::int8, 'sql', format_type(t.oid, -1), 'is_pseudo', t.typtype = 'p',
    'composite', (
      select json_build_object('schema', n.nspname, 'name', c.relname, 'columns', array(
        select json_build_array(attname, atttypid::int8) from pg_attribute
        where attrelid = c.oid and attnum > 0 and not attisdropped order by attnum))
      from pg_class c join pg_namespace n on n.oid = c.relnamespace where c.oid = t.typrelid)) as type
  from pg_type t
)
select to_json(array(
  select json_build_object(
    'name', p.proname, 'sql', p.oid::regproc, 'signature', p.oid::regprocedure, 'comment', obj_description(p.oid, 'pg_proc'),
    'kind', p.prokind, 'is_volatile', p.provolatile = 'v', 'returns_set', p.proretset,
    'is_overloaded', exists (select from pg_proc o where o.proname = p.proname and o.oid <> p.oid),
    'may_be_run', exists (
      select from pg_roles r where pg_has_role(r.oid, 'member') and has_function_privilege(r.oid, p.oid, 'execute')),
    'extension', (
      select e.extname from pg_depend d join pg_extension e on e.oid = d.refobjid
      where d.classid = 'pg_proc'::regclass and d.objid = p.oid and d.deptype = 'e'),
    'result', (select type from described where oid = p.prorettype),
    'parameters', array(
      select json_build_object(
        'name', nullif(p.proargnames[a.n], ''), 'mode', coalesce(p.proargmodes[a.n], 'i'),
        'default', pg_get_function_arg_default(p.oid, a.n::int), 'ty', (select type from described where oid = a.type))
      from unnest(coalesce(p.proallargtypes, p.proargtypes::oid[])) with ordinality a(type, n) order by a.n))
  from pg_proc p join pg_namespace n on n.oid = p.pronamespace
  where n.nspname = any($1::text[]::name[])
  order by p.proname, not pg_function_is_visible(p.oid), p.pronargs, p.oid::regprocedure::text collate "C"
))::text
