import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { ApiError } from "../../../protocol/api/errors.ts";
import { KiB } from "../../../protocol/limits.ts";
import type { Env } from "../env.ts";
import { statusRoutes } from "./status.ts";
import { tunnelRoutes } from "./tunnels.ts";

const MAX_BODY_BYTES = 64 * KiB;

/** Everything on the control host. */
export const control = new Hono<{ Bindings: Env }>()
  .use(
    bodyLimit({
      maxSize: MAX_BODY_BYTES,
      onError: () => {
        throw new ApiError("too_large", `The API takes bodies of up to ${MAX_BODY_BYTES} bytes.`);
      },
    }),
  )
  .route("/", statusRoutes)
  .route("/api/tunnels", tunnelRoutes)
  .notFound(() => render(new ApiError("not_found", "There is no such route.")))
  .onError((error) => {
    if (error instanceof ApiError) return render(error);
    console.error(error);
    return render(new ApiError("internal", "The edge failed. Its log has the cause."));
  });

function render(error: ApiError): Response {
  const headers = new Headers();
  if (error.code === "unauthorized") headers.set("www-authenticate", "Bearer");
  if (error.code === "unavailable") headers.set("retry-after", "1");
  return Response.json(error.body, { status: error.status, headers });
}
