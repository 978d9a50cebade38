# From the repository's root: docker build -f example-server/Dockerfile -t catalogue .
FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts scripts
COPY src src
COPY plugins plugins
COPY cli cli
COPY example-server example-server
RUN node scripts/build.js
# The example's packages are development dependencies of the library. Keep those, and drop the rest.
RUN npm install --ignore-scripts --omit=dev --save-prod fastify pg minisearch @fastify/autoload @fastify/helmet @fastify/sensible @fastify/swagger

FROM node:22-slim
WORKDIR /app
ENV NODE_ENV=production HOST=::
COPY --from=build /app/package.json package.json
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/example-server/dist example-server/dist
USER 1000
EXPOSE 3000 9000
# Node itself, not npm, so that SIGTERM reaches the service. The image has no embedded database: set DATABASE_URL.
CMD ["node", "example-server/dist/server.js"]
