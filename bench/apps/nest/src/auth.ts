import { Body, type CanActivate, Controller, type ExecutionContext, Injectable, Module, Post } from '@nestjs/common'
import { ConfigService } from '@nestjs/config'
import { JwtModule, JwtService } from '@nestjs/jwt'
import { ApiProperty, ApiTags } from '@nestjs/swagger'
import { IsEmail } from 'class-validator'

class Guest {
  @ApiProperty() @IsEmail() email!: string
}

@Injectable()
export class TokenGuard implements CanActivate {
  constructor (private readonly jwt: JwtService) {}

  canActivate (context: ExecutionContext): Promise<boolean> {
    const { authorization = '' } = context.switchToHttp().getRequest().headers
    return this.jwt.verifyAsync(authorization.replace('Bearer ', '')).then(() => true, () => false)
  }
}

@ApiTags('sessions')
@Controller('sessions')
class SessionsController {
  constructor (private readonly jwt: JwtService) {}

  @Post()
  async create (@Body() { email }: Guest) {
    return { token: await this.jwt.signAsync({ email }) }
  }
}

@Module({
  imports: [JwtModule.registerAsync({
    global: true,
    inject: [ConfigService],
    useFactory: (config: ConfigService) => ({ secret: config.getOrThrow<string>('JWT_SECRET') })
  })],
  controllers: [SessionsController]
})
export class AuthModule {}
