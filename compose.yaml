# An app with the agent beside it. Set TUNNEL_SERVER and TUNNEL_TOKEN, in the shell or in .env.
services:
  app:
    image: nginx:alpine

  tunnel:
    build:
      context: .
      args:
        TUNNEL_SERVER: ${TUNNEL_SERVER:?}
    environment:
      TUNNEL_SERVER: ${TUNNEL_SERVER:?}
      TUNNEL_TOKEN: ${TUNNEL_TOKEN:?}
      TUNNEL_SUBDOMAIN: demo
      TUNNEL_TARGET: app:80
    depends_on: [app]
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
