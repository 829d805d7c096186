import { refusal } from "../../durable-objects/gate/refusal.ts";
import { control } from "./api/control.ts";
import { runCron } from "./cron.ts";
import { clientAddress, type Env } from "./env.ts";
import { destinationOf } from "./hosts.ts";
import { serveVisitor } from "./visitors.ts";

export { Tunnel } from "../../durable-objects/tunnel/tunnel.ts";

export default {
  fetch(request, env, context) {
    const url = new URL(request.url);
    if (url.protocol === "http:" && !env.LOCAL_EDGE) {
      return Response.redirect(request.url.replace("http:", "https:"), 308);
    }

    const destination = destinationOf(url, env);
    switch (destination.to) {
      case "control":
        return control.fetch(request, env, context);
      case "tunnel": {
        const { name, prefix } = destination;
        const visit = { name, prefix, address: clientAddress(request, env) };
        return serveVisitor(request, visit, env, context);
      }
      case "nowhere":
        return refusal(request, "unknown_tunnel");
    }
  },

  scheduled: (controller, env) => runCron(env, controller.scheduledTime),
} satisfies ExportedHandler<Env>;
