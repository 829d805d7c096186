import type { TunnelView } from "./status-store.ts";

export const NGROK_PATH = "/api/tunnels";

/** Answers as ngrok's agent does, for scripts that ask it for the public URL. */
export function ngrokAnswer(tunnels: TunnelView[], path: string): object | undefined {
  // Scripts ask again until the list has an entry, and then they use its URL.
  const online = tunnels.filter(({ state }) => state === "online");
  const name = path.slice(NGROK_PATH.length + 1);
  if (name === "") return { tunnels: online.map(describe), uri: NGROK_PATH };

  // ngrok gives this name to a tunnel that was started without a file.
  const isOnly = name === "command_line" && tunnels.length === 1;
  const found = online.find((each) => isOnly || [each.name, uriName(each)].includes(name));
  return found && describe(found);
}

const uriName = ({ name }: TunnelView): string => encodeURIComponent(name);

function describe(view: TunnelView): object {
  const { id, name, url, protocol, target, requestCount } = view;
  const isHttp = protocol === "http";
  return {
    name,
    ID: id,
    uri: `${NGROK_PATH}/${uriName(view)}`,
    public_url: url,
    proto: isHttp ? url?.split(":")[0] : protocol,
    config: { addr: isHttp ? target : target.replace(/^\w+:\/\//, "") },
    metrics: { [isHttp ? "http" : "conns"]: { count: requestCount } },
  };
}
