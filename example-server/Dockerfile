# From the repository's root: docker build -f example-server/Dockerfile -t catalogue .
FROM node:22-slim AS build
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
RUN npm pkg delete scripts && npm pack && npm pkg delete bin exports && npm pkg set name=catalogue
# The example's packages are development dependencies of the library. Keep those, and drop the rest.
RUN npm install --ignore-scripts --omit=dev --save-prod ./fastify-async-init-*.tgz fastify pg minisearch @fastify/autoload @fastify/helmet @fastify/sensible @fastify/swagger

FROM node:22-slim
WORKDIR /app
ENV NODE_ENV=production HOST=::
COPY --from=build /app/package.json package.json
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/example-server/dist example-server/dist
RUN install -d -o 1000 node_modules/.cache
USER 1000
# Links the packages and fills the boot cache. It opens no port and needs no database.
RUN npx fastify-async-init cache example-server/dist/server.js --strict
EXPOSE 3000 9000
# Node itself, not npm, so that SIGTERM reaches the service. The image has no embedded database: set DATABASE_URL.
CMD ["node", "--require", "fastify-async-init/cache", "example-server/dist/server.js"]
