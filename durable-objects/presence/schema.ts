const TRAFFIC_COLUMNS =
  "requests INTEGER NOT NULL, errors INTEGER NOT NULL, bytesIn INTEGER NOT NULL, bytesOut INTEGER NOT NULL, waitMs INTEGER NOT NULL";

/** Every index costs a row written, so the counters have none but their key. */
export const PRESENCE_SCHEMA = [
  `CREATE TABLE connections (
    id INTEGER PRIMARY KEY,
    tunnelId TEXT NOT NULL, session TEXT NOT NULL, name TEXT NOT NULL, ownerId TEXT NOT NULL,
    protocol TEXT NOT NULL, accountId TEXT NOT NULL, user TEXT, address TEXT NOT NULL,
    version TEXT NOT NULL, connectedAt INTEGER NOT NULL, endedAt INTEGER, endReason TEXT,
    isOpen INTEGER NOT NULL, UNIQUE (tunnelId, session)
  );
  CREATE INDEX connectionsByOwner ON connections (ownerId);
  CREATE INDEX openByOwner ON connections (ownerId, isOpen) WHERE isOpen;
  CREATE INDEX openByAccount ON connections (accountId) WHERE isOpen;
  CREATE TABLE hours (
    hour INTEGER NOT NULL, ownerId TEXT NOT NULL, tunnelId TEXT NOT NULL, ${TRAFFIC_COLUMNS},
    PRIMARY KEY (ownerId, hour, tunnelId)
  ) WITHOUT ROWID;
  CREATE TABLE totals (
    ownerId TEXT NOT NULL, protocol TEXT NOT NULL, ${TRAFFIC_COLUMNS},
    PRIMARY KEY (ownerId, protocol)
  ) WITHOUT ROWID;
  CREATE TABLE workerUsage (
    month TEXT NOT NULL, accountId TEXT NOT NULL, requests INTEGER NOT NULL,
    PRIMARY KEY (month, accountId)
  ) WITHOUT ROWID;`,
  `CREATE TABLE tunnelStates (
    tunnelId TEXT PRIMARY KEY, ownerId TEXT, agentRules TEXT,
    waiting INTEGER NOT NULL DEFAULT 0, setAside INTEGER NOT NULL DEFAULT 0
  ) WITHOUT ROWID;`,
  `CREATE TABLE rowShares (
    tunnelId TEXT NOT NULL, class TEXT NOT NULL, day INTEGER NOT NULL, taken INTEGER NOT NULL,
    refusedUnder INTEGER, PRIMARY KEY (tunnelId, class)
  ) WITHOUT ROWID;`,
  `CREATE TABLE tallies (
    day INTEGER NOT NULL, tunnelId TEXT NOT NULL, ownerId TEXT NOT NULL, name TEXT NOT NULL,
    requests INTEGER NOT NULL, messages INTEGER NOT NULL, journalCalls INTEGER NOT NULL,
    awakeSeconds REAL NOT NULL, PRIMARY KEY (day, tunnelId, ownerId)
  ) WITHOUT ROWID;`,
  `ALTER TABLE hours ADD COLUMN inboxRequests INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE tallies ADD COLUMN inboxRequests INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE tallies ADD COLUMN apiCalls INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE tallies ADD COLUMN apiWrites INTEGER NOT NULL DEFAULT 0;`,
];

/** Returns a condition on only the columns that have a value, so that SQLite can use an index. */
export function matching(columns: object): [condition: string, values: unknown[]] {
  const given = Object.entries(columns).filter(([, value]) => value !== undefined);
  return [
    given.map(([name]) => `${name} = ?`).join(" AND ") || "true",
    given.map(([, value]) => value),
  ];
}
