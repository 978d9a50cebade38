import Fastify from 'fastify'
import asyncInit, { AsyncInit } from 'fastify-async-init'

@AsyncInit()
class Stock {
  count = 0
  async init () { this.count = 3 }
}

@AsyncInit({ name: 'shop', dependsOn: { stock: Stock } })
class Shop {
  static motto = 'open'
  stock?: Stock
  init ({ deps }: { deps: { stock: Stock } }) { this.stock = deps.stock }
}

@AsyncInit(false)
class Settings {
  init () {}
}

const app = Fastify()
await app.register(asyncInit, { components: [Shop, Settings] })
const inline = app.asyncInit.get(Settings) instanceof Settings
await app.ready()
const names = app.asyncInit.report().components.map((each) => each.name)
console.log(JSON.stringify({ count: app.asyncInit.get(Shop).stock?.count, motto: Shop.motto, inline, names }))
await app.close()
