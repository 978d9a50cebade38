import 'reflect-metadata'
import { Module } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'

export default function nest (app, nodes) {
  class AppModule {}
  Module({ providers: nodes.map(({ name, deps, run }) => ({ provide: name, inject: deps, useFactory: run })) })(
    AppModule
  )
  app.register(async () => void (await NestFactory.createApplicationContext(AppModule, { logger: false })))
}
