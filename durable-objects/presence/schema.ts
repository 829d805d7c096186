const TRAFFIC_COLUMNS =
  "requests INTEGER NOT NULL, errors INTEGER NOT NULL, bytesIn INTEGER NOT NULL, bytesOut INTEGER NOT NULL, waitMs INTEGER NOT NULL";

/** Every index costs a row written, so tables that reports touch have none but their key. */
export const PRESENCE_SCHEMA = [
  `CREATE TABLE connections (
    id INTEGER PRIMARY KEY,
    tunnelId TEXT NOT NULL, session TEXT NOT NULL, name TEXT NOT NULL, ownerId TEXT NOT NULL,
    protocol TEXT NOT NULL, accountId TEXT NOT NULL, user TEXT, address TEXT NOT NULL,
    version TEXT NOT NULL, connectedAt INTEGER NOT NULL, endedAt INTEGER, endReason TEXT,
    UNIQUE (tunnelId, session)
  );
  CREATE INDEX connectionsOnline ON connections (tunnelId) WHERE endedAt IS NULL;
  CREATE TABLE hours (
    hour INTEGER NOT NULL, ownerId TEXT NOT NULL, tunnelId TEXT NOT NULL, ${TRAFFIC_COLUMNS},
    PRIMARY KEY (hour, ownerId, tunnelId)
  ) WITHOUT ROWID;
  CREATE TABLE totals (
    ownerId TEXT NOT NULL, protocol TEXT NOT NULL, ${TRAFFIC_COLUMNS},
    PRIMARY KEY (ownerId, protocol)
  ) WITHOUT ROWID;
  CREATE TABLE workerUsage (
    month TEXT NOT NULL, accountId TEXT NOT NULL, requests INTEGER NOT NULL,
    PRIMARY KEY (month, accountId)
  ) WITHOUT ROWID;`,
];

/** For a `Selection`, bound as the first two parameters. */
export const SELECTED = "(?1 IS NULL OR ownerId = ?1) AND (?2 IS NULL OR tunnelId = ?2)";
