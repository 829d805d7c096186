export const KiB = 1024;
export const MiB = 1024 * KiB;
export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
/** The API counts lifetimes in seconds. */
export const HOUR_SECONDS = HOUR_MS / 1000;
export const DAY_SECONDS = DAY_MS / 1000;

/** The largest request or response head, as encoded in its frame. Cloudflare accepts twice this. */
export const MAX_HEAD_BYTES = 64 * KiB;
/** One WebSocket message between the edge and an agent, and what its frames decompress to. */
export const MAX_MESSAGE_BYTES = 1 * MiB;
/** The data in one compressed frame. Compressing this much holds the sender up for about 3 ms. */
export const MAX_COMPRESSED_DATA_BYTES = 128 * KiB;
/** One message on a visitor's WebSocket. It is held whole in the object, which has 128 MB. */
export const MAX_WEBSOCKET_MESSAGE_BYTES = 8 * MiB;

/** A body that is verified or queued is held whole. GitHub's, the largest, go up to 25 MB. */
export const MAX_HELD_BODY_BYTES = 25 * MiB;

/** HTTP requests that a tunnel carries at once. More wait in the queue. */
export const MAX_REQUESTS = 512;
export const MAX_WEBSOCKETS = 2048;
/** The connections of a TCP, UDP or p2p tunnel. */
export const MAX_PEERS = 512;
/** How many bytes may be in flight to each end of a TCP connection. */
export const SOCKET_WINDOW_BYTES = 2 * MiB;
export const MAX_QUEUED_REQUESTS = 4096;
/** The total size of the queued requests' URLs and headers. */
export const MAX_QUEUED_BYTES = 8 * MiB;
export const MAX_QUEUE_WAIT_MS = 30_000;
export const MAX_AGENT_CONNECTIONS = 32;
export const MAX_HOSTNAMES = 20;

/** Bytes held for all of a tunnel's WebSockets. Above this, the one that holds most is closed. */
export const MAX_WEBSOCKET_BACKLOG_BYTES = 16 * MiB;
/** A WebSocket with a backlog is closed when its reader takes nothing for this long. */
export const WEBSOCKET_STALL_MS = 10_000;
/** Frees a request whose visitor left unnoticed. Cloudflare drops idle clients after 400 s. */
export const REQUEST_STALL_MS = 10 * MINUTE_MS;

/**
 * The interval plus the deadline must fit in the resume window, because the edge may see a close
 * that the agent does not.
 */
export const HEARTBEAT_INTERVAL_MS = 5000;
/** How long the agent waits for any answer to a heartbeat. */
export const HEARTBEAT_DEADLINE_MS = 10_000;
/** After this much silence, which is several heartbeats, the edge treats a connection as lost. */
export const SILENCE_LIMIT_MS = 25_000;
/** How long a connected agent has to prove itself alive before a newcomer replaces it. */
export const PROBE_MS = 2000;
/** An agent that reconnects within this time resumes its session. */
const RESUME_WINDOW_MS = 15_000;
/** The resume window, plus time for the agent's next attempt to arrive. */
export const SESSION_HOLD_MS = RESUME_WINDOW_MS + 3000;

export const NAME_HOLD_MS = 30 * DAY_MS;
