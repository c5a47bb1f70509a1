CREATE EXTENSION IF NOT EXISTS vector;

CREATE TABLE products (
    sku             text PRIMARY KEY,
    embedding       vector(768),
    available_until timestamptz,
    brand           text DEFAULT 'generic',
    price           numeric(10, 2),
    weight          numeric,
    released        date,
    checked_at      timestamp,
    countries       text[],
    attributes      jsonb,
    description     text
);

-- Without this, PostgreSQL leaves a large value, such as the vector, out of any update that does
-- not change it.
ALTER TABLE products REPLICA IDENTITY FULL;
