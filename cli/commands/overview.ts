/** What `tunnel` prints with no arguments: the few commands that a newcomer needs. */
export const OVERVIEW = `Tunnel gives a local service a public URL, through your own Cloudflare account.

  tunnel setup         get started, step by step
  tunnel http 3000     give the app on port 3000 a URL
  tunnel login         sign in to your team's server
  tunnel inspect       see requests, and send them again
  tunnel start         run the tunnels in tunnels.yaml
  tunnel doctor        find out why something does not work

To see every command: tunnel --help
`;
