import { Controller, Get, Module } from '@nestjs/common'
import { HealthCheck, HealthCheckService, MemoryHealthIndicator, TerminusModule } from '@nestjs/terminus'

@Controller('health')
class HealthController {
  constructor (private readonly health: HealthCheckService, private readonly memory: MemoryHealthIndicator) {}

  @Get()
  @HealthCheck()
  check () {
    return this.health.check([() => this.memory.checkHeap('heap', 2 ** 30)])
  }
}

@Module({ imports: [TerminusModule], controllers: [HealthController] })
export class HealthModule {}
