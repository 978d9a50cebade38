import { Module } from '@nestjs/common'
import { ConfigModule } from '@nestjs/config'
import { APP_GUARD } from '@nestjs/core'
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler'
import { AuthModule } from './auth.js'
import { validate } from './config.js'
import { HealthModule } from './health.js'
import { OrdersModule } from './orders.js'

@Module({
  imports: [
    ConfigModule.forRoot({ isGlobal: true, ignoreEnvFile: true, validate }),
    ThrottlerModule.forRoot([{ ttl: 60_000, limit: 10_000_000 }]),
    AuthModule,
    HealthModule,
    OrdersModule
  ],
  providers: [{ provide: APP_GUARD, useClass: ThrottlerGuard }]
})
export class AppModule {}
