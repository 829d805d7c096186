# The agent, as a sidecar. docs/distribution.md explains it.
FROM node:24-alpine AS install
ARG TUNNEL_SERVER
RUN edge="${TUNNEL_SERVER:?give the URL of your edge}" \
 && npm install --global --allow-remote=root --prefix /opt/tunnel "${edge%/}/cli.tgz"

FROM node:24-alpine
COPY --from=install /opt/tunnel /opt/tunnel
ENV PATH=/opt/tunnel/bin:$PATH TUNNEL_STATUS_PORT=4040
USER node
HEALTHCHECK CMD wget -q -O /dev/null "http://127.0.0.1:$TUNNEL_STATUS_PORT/health"
ENTRYPOINT ["tunnel"]
CMD ["http"]
