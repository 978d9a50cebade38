// Anyone may read. A change takes a token.
export default async function (app) {
  app.addHook('onRequest', async (request) => {
    if (!['GET', 'HEAD'].includes(request.method)) await request.jwtVerify()
  })
}
