-- The log's role owns one database and is no superuser.
\set password `cut -d: -f5 /run/secrets/pgpass`
CREATE ROLE scittd LOGIN PASSWORD :'password';
CREATE DATABASE scittd OWNER scittd;
