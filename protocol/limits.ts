export const KiB = 1024;
export const MiB = 1024 * KiB;
export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

/** A request or response head, as encoded in its frame. Half of what Cloudflare accepts. */
export const MAX_HEAD_BYTES = 64 * KiB;
/** One WebSocket message between the edge and an agent. */
export const MAX_MESSAGE_BYTES = 1 * MiB;
/** One message on a visitor's WebSocket. It is held whole in the object, which has 128 MB. */
export const MAX_WEBSOCKET_MESSAGE_BYTES = 8 * MiB;

/** A body that is verified or queued is held whole. GitHub's, the largest, go up to 25 MB. */
export const MAX_HELD_BODY_BYTES = 25 * MiB;

/** HTTP requests that a tunnel carries at once. More wait in the queue. */
export const MAX_REQUESTS = 512;
export const MAX_WEBSOCKETS = 2048;
/** The connections of a TCP, UDP or p2p tunnel. */
export const MAX_PEERS = 512;
/** What the end of a TCP connection lets be on its way to it. */
export const SOCKET_WINDOW_BYTES = 2 * MiB;
export const MAX_QUEUED_REQUESTS = 4096;
/** Of their URLs and headers. */
export const MAX_QUEUED_BYTES = 8 * MiB;
export const MAX_QUEUE_WAIT_MS = 30_000;
export const MAX_AGENT_CONNECTIONS = 32;
export const MAX_HOSTNAMES = 20;

/** Bytes held for all of a tunnel's WebSockets. Past it, the one that holds most is closed. */
export const MAX_WEBSOCKET_BACKLOG_BYTES = 16 * MiB;
/** A WebSocket with a backlog is closed when its reader takes nothing for this long. */
export const WEBSOCKET_STALL_MS = 10_000;
/** Frees a request whose visitor left unnoticed. Cloudflare drops idle clients after 400 s. */
export const REQUEST_STALL_MS = 600_000;

/** With the deadline, within the resume window: the edge may see a close that the agent does not. */
export const HEARTBEAT_INTERVAL_MS = 5000;
/** How long the agent waits for any answer to a heartbeat. */
export const HEARTBEAT_DEADLINE_MS = 10_000;
/** Several heartbeats, after which the edge takes a connection for lost. */
export const SILENCE_LIMIT_MS = 25_000;
/** How long a connected agent has to prove itself alive before a newcomer replaces it. */
export const PROBE_MS = 2000;
/** An agent that returns within this time of a loss carries on where it was. */
export const RESUME_WINDOW_MS = 15_000;
/** The window, and time for the agent's next attempt to land. */
export const SESSION_HOLD_MS = RESUME_WINDOW_MS + 3000;

export const NAME_HOLD_MS = 30 * DAY_MS;
