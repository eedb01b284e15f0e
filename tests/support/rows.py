"""Looking into a database as a user's own SQL client would."""

from contextlib import contextmanager

from sqlalchemy import NullPool, create_engine, text


@contextmanager
def connect(db):
    url = db.replace("postgresql:", "postgresql+psycopg:") if "://" in db else f"sqlite:///{db}"
    with create_engine(url, poolclass=NullPool).begin() as connection:
        yield connection


def rows(db, query):
    with connect(db) as connection:
        return connection.execute(text(query) if isinstance(query, str) else query).all()
