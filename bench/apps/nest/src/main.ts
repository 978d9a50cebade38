import helmet from '@fastify/helmet'
import { ValidationPipe } from '@nestjs/common'
import { ConfigService } from '@nestjs/config'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify'
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger'
import { AppModule } from './app.module.js'

async function bootstrap (): Promise<void> {
  const app = await NestFactory.create<NestFastifyApplication>(AppModule, new FastifyAdapter(), {
    logger: ['error', 'warn']
  })
  await app.register(helmet as never)
  app.useGlobalPipes(new ValidationPipe({ transform: true, whitelist: true }))
  app.enableShutdownHooks()
  const document = new DocumentBuilder().setTitle('Orders').setVersion('1').addBearerAuth().build()
  SwaggerModule.setup('docs', app, SwaggerModule.createDocument(app, document))
  await app.listen(app.get(ConfigService).getOrThrow<number>('PORT'), '127.0.0.1')
}

void bootstrap()
