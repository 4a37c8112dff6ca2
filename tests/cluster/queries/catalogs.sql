create user reader;
create table listed (id int generated always as identity, n serial);
grant select on listed to reader;
grant insert on listed to public;
select who, what, has_table_privilege(who, 'listed', what)
from unnest('{reader,public}'::name[]) who,
unnest('{select,INSERT,"update, select",select with grant option}'::text[]) what;
select has_table_privilege(oid, 'delete with grant option'), has_table_privilege(relname, 'select'),
has_table_privilege('reader', oid::regclass, 'update'), has_table_privilege(1, 'select')
from pg_class where relname = 'listed';
select has_table_privilege('listed', 'usage');
select has_table_privilege('missing', 'select');
select has_table_privilege('nobody', 'listed', 'select');
select has_sequence_privilege('listed', 'usage');
select has_sequence_privilege('reader', 'listed_n_seq', 'usage'),
has_sequence_privilege('listed_n_seq', 'usage');
select has_schema_privilege(oid, 'usage'), has_schema_privilege(1, 'usage')
from pg_namespace where nspname = 'public';
select has_schema_privilege('missing', 'usage');
select has_database_privilege('reader', oid, 'connect'), pg_database_size(oid) > 0
from pg_database where datname = current_database();
select sequence_name::text from information_schema.sequences where sequence_name like 'listed%';
select typname, typinput::text from pg_type
where typname in ('int4', '_int4', 'text', 'bool', 'bytea', 'date', 'interval', 'numeric', 'uuid');
select json_build_object(), json_build_object(true, false, 1.5, date '2020-01-02', 'a', 1e100::float8);
select json_build_object(null, 1);
select json_build_object(array[1], 1);
drop table listed;
drop user reader;
