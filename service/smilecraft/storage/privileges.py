"""Whether the service's role on PostgreSQL may do all that it will need to."""

from collections.abc import Iterator

import sqlalchemy as sa

from smilecraft.storage.database import UnusableDatabase
from smilecraft.storage.tables import metadata

QUEUE_SCHEMA = "dbos"

_LACKING = sa.text("""
    SELECT quote_ident(nspname) AS schema, string_agg(DISTINCT privilege, ', ') AS privileges
    FROM pg_class
    JOIN pg_namespace ON pg_namespace.oid = relnamespace
    CROSS JOIN unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege
    WHERE relkind IN ('r', 'p')
      AND (nspname = :queue OR (nspname = current_schema() AND relname = ANY(:ours)))
      AND (relname <> ALL(:only_read) OR privilege = 'SELECT')
      AND NOT has_table_privilege(pg_class.oid, privilege)
    GROUP BY nspname
""")
_STANDING = sa.text("""
    SELECT quote_ident(current_user) AS role,
           quote_ident(current_database()) AS database,
           quote_ident(current_schema()) AS schema,
           to_regclass('alembic_version') IS NOT NULL AS has_tables,
           has_database_privilege(current_database(), 'CREATE') AS may_create_schemas,
           has_schema_privilege(current_schema(), 'CREATE') AS may_create_tables,
           queue.oid IS NOT NULL AS has_queue,
           has_schema_privilege(queue.oid, 'USAGE') AS may_use_queue,
           has_schema_privilege(queue.oid, 'CREATE') AS may_fill_queue,
           EXISTS (SELECT FROM pg_class WHERE relnamespace = queue.oid) AS has_queue_tables
    FROM (SELECT) AS one LEFT JOIN pg_namespace AS queue ON nspname = :queue
""")


def check_privileges(connection: sa.Connection) -> None:
    """Refuse, with the statements that would cure it, a role that would fail at its first write or job."""
    if connection.dialect.name == "postgresql" and (grants := list(_missing_grants(connection))):
        raise UnusableDatabase(
            f"The service's role lacks privileges in the database. Have its owner run: {' '.join(grants)}"
        )


def _missing_grants(connection: sa.Connection) -> Iterator[str]:
    found = connection.execute(_STANDING, {"queue": QUEUE_SCHEMA}).one()
    if found.schema is None or not (found.has_tables or found.may_create_tables):
        yield f"GRANT USAGE, CREATE ON SCHEMA {found.schema or 'public'} TO {found.role};"
    if not found.has_queue:
        if not found.may_create_schemas:
            yield f"GRANT CREATE ON DATABASE {found.database} TO {found.role};"
    elif not (found.has_queue_tables or found.may_fill_queue):
        yield f"GRANT USAGE, CREATE ON SCHEMA {QUEUE_SCHEMA} TO {found.role};"
    elif not found.may_use_queue:
        yield f"GRANT USAGE ON SCHEMA {QUEUE_SCHEMA} TO {found.role};"
    names = {
        "ours": [*metadata.tables, "alembic_version"],
        "only_read": ["alembic_version", "dbos_migrations"],
    }
    for row in connection.execute(_LACKING, {"queue": QUEUE_SCHEMA, **names}):
        yield f"GRANT {row.privileges} ON ALL TABLES IN SCHEMA {row.schema} TO {found.role};"
