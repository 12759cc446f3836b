-- The role that the coordinator logs in as. It owns fedinfer's tables and can do nothing else on the server.
-- The superuser runs this at every start, with psql 15 or later. Running it again changes nothing.
\set ON_ERROR_STOP on
\getenv password PGPASSWORD
BEGIN;
-- A statement that failed would be logged with the password in it.
SET LOCAL log_min_error_statement = panic;

SELECT 'CREATE ROLE fedinfer_coordinator'
WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'fedinfer_coordinator') \gexec
ALTER ROLE fedinfer_coordinator LOGIN NOSUPERUSER NOCREATEDB NOCREATEROLE NOREPLICATION PASSWORD :'password';
GRANT USAGE, CREATE ON SCHEMA public TO fedinfer_coordinator;

-- Before release 0.6 the superuser made the tables. Their indexes and sequences follow them.
SELECT format('ALTER TABLE public.%I OWNER TO fedinfer_coordinator', tablename)
FROM pg_tables WHERE schemaname = 'public' AND tableowner = current_user \gexec

-- The coordinator knows the password, so it must not be the superuser's as well.
ALTER ROLE CURRENT_USER PASSWORD NULL;
COMMIT;
