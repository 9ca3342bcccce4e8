-- What a migration needs beside the catalog: more about the tables named in $1, and the names in the schemas of $2.
select json_build_object(
  'tables', array(
    select json_build_object(
      'stored_as', json_build_object('schema', n.nspname, 'name', c.relname),
      'comment', obj_description(c.oid, 'pg_class'),
      'columns', array(
        select json_build_object(
          'stored_as', a.attname, 'comment', col_description(c.oid, a.attnum),
          'default', (select pg_get_expr(adbin, adrelid) from pg_attrdef where adrelid = c.oid and adnum = a.attnum),
          'sequence', (
            select s.relname from pg_depend d join pg_class s on s.oid = d.objid
            where d.classid = 'pg_class'::regclass and d.refclassid = d.classid and d.refobjid = c.oid
              and d.refobjsubid = a.attnum and d.deptype = 'i' and a.attidentity = 'd' and s.relkind = 'S'))
        from pg_attribute a where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped order by a.attnum),
      'constraints', array(
        select json_build_object(
          'name', k.conname, 'is_validated', k.convalidated, 'is_deferred', k.condeferred,
          'on_delete', k.confdeltype, 'expression', pg_get_expr(k.conbin, k.conrelid),
          'stored_columns', array(select attname from pg_attribute where attrelid = c.oid and attnum = any(k.conkey)))
        from pg_constraint k where k.conrelid = c.oid and k.conislocal order by k.conname))
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relkind in ('r', 'p') and c.relname = any($1::text[]::name[])
    order by n.nspname, c.relname),
  'relations', array(
    select json_build_object(
      'name', json_build_object('schema', n.nspname, 'name', c.relname),
      'is_users_table', c.relkind in ('r', 'p') and c.relname <> '_sqlx_migrations'
        and not exists (select from pg_inherits where inhrelid = c.oid)
        and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e'))
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where n.nspname = any($2::text[]::name[])
    order by c.oid desc),
  'enum_comments', array(
    select json_build_array(json_build_object('schema', n.nspname, 'name', t.typname), obj_description(t.oid, 'pg_type'))
    from pg_type t join pg_namespace n on n.oid = t.typnamespace where t.typtype = 'e')
)::text
