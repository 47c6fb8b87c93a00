-- What format 3 adds to store_2.sql. A new store runs it too. Statements are split at semicolons.

-- The model that embeds the records, as a name on Hugging Face or a folder. Empty if search by meaning is off.
ALTER TABLE store ADD COLUMN semantic_model TEXT NOT NULL DEFAULT '';

-- The language of the records that do not state their own, as the user wrote it.
ALTER TABLE sources ADD COLUMN language TEXT NOT NULL DEFAULT ''
