# From the repository's root: docker build -f example-server/Dockerfile -t catalogue .
FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts scripts
COPY src src
COPY plugins plugins
COPY cache cache
COPY cli cli
COPY example-server example-server
RUN node scripts/build.js
# Packs the library, and makes this folder an ordinary app that has it among its packages.
RUN npm pkg delete scripts && npm pack && node example-server/to-app.js
# This removes what the app does not need. Being offline, it can only keep the lock file's versions of the rest.
RUN npm install --offline --ignore-scripts ./fastify-async-init-*.tgz

FROM node:24-slim
RUN apt-get update && apt-get install -y --no-install-recommends tini && rm -rf /var/lib/apt/lists/*
WORKDIR /app
ENV NODE_ENV=production HOST=::
COPY --from=build /app/package.json package.json
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/example-server/dist example-server/dist
# Links the packages and fills the boot cache, with no port and no database. Every user trusts a store that is root's.
# With --seal a boot takes the packages from the store, so no later step may change node_modules.
RUN for entry in server worker script; do npx fastify-async-init cache example-server/dist/$entry.js --strict --seal || exit; done
# A number, which the kubelet needs for runAsNonRoot.
USER 1000
EXPOSE 3000 9000
# As PID 1, Node would lose a SIGTERM that comes while its modules load.
ENTRYPOINT ["tini", "--"]
# Node itself, not npm, so that SIGTERM reaches the service. The image has no embedded database: set DATABASE_URL.
CMD ["node", "--require", "fastify-async-init/cache", "example-server/dist/server.js"]
