import { config } from "zod/v4";

// The build puts this file in zod's place. Zod would try `eval`, and the browser would report that.
config({ jitless: true });

export * from "zod/v4";
