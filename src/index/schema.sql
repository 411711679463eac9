-- One row. `generation` counts the changes, and `erasures` the transactions that
-- removed a vCon. `eraser` made all of the latter since `erasures_before`.
CREATE TABLE state (epoch, generation, erasures, eraser, erasures_before, words_erased);
INSERT INTO state VALUES (random(), 0, 0, 0, 0, 0);

-- When each source was last brought up to date, and what the catalog made of each set of them.
CREATE TABLE sources (key BLOB PRIMARY KEY, updated) WITHOUT ROWID;
CREATE TABLE shortcuts (id INTEGER PRIMARY KEY, generation, shortcut);

-- `role` is null unless `entries` has all that the scanner wanted of the directory in that role.
CREATE TABLE directories (id INTEGER PRIMARY KEY, key BLOB UNIQUE, role);
-- A plain entry is a file that matters only for its vCons.
CREATE TABLE entries (
    directory, name, kind, is_plain, file, contents, PRIMARY KEY (directory, name)
) WITHOUT ROWID;
CREATE INDEX other_entries ON entries (directory) WHERE NOT is_plain;

-- An id is never used again, because `words` may still have it.
CREATE TABLE vcons (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    directory, name_hash, fingerprint, options, flags, file, name, claim, facts, inputs
);
CREATE UNIQUE INDEX vcons_by_file ON vcons (directory, name_hash, fingerprint, options, flags);
CREATE INDEX unusual_vcons ON vcons (id) WHERE flags & 2;
CREATE TABLE notes (
    directory, name_hash, topic, file, note, PRIMARY KEY (directory, name_hash, topic)
) WITHOUT ROWID;

-- It is given words that are already folded. `_` stands between two runs of lines.
CREATE VIRTUAL TABLE words USING fts5 (
    text, content = '', columnsize = 0, tokenize = "ascii tokenchars '_'"
);
INSERT INTO words (words, rank) VALUES ('hashsize', 16000000), ('pgsz', 4000), ('secure-delete', 1);
CREATE TABLE vocabulary (id INTEGER PRIMARY KEY, word TEXT UNIQUE);
CREATE TABLE words_used (vcon INTEGER PRIMARY KEY, ids);
CREATE TABLE to_erase (vcon INTEGER PRIMARY KEY);
