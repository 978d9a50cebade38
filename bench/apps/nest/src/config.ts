import { plainToInstance, Type } from 'class-transformer'
import { IsInt, Max, MinLength, validateSync } from 'class-validator'

class Environment {
  @Type(() => Number) @IsInt() @Max(65_535) PORT!: number
  @MinLength(16) JWT_SECRET!: string
}

export function validate (variables: Record<string, unknown>): Environment {
  const environment = plainToInstance(Environment, variables)
  const errors = validateSync(environment)
  if (errors.length > 0) throw new Error(errors.join(''))
  return environment
}
