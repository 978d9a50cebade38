import { ApiProperty, ApiPropertyOptional, PartialType } from '@nestjs/swagger'
import { Type } from 'class-transformer'
import { ArrayMinSize, IsEmail, IsIn, IsInt, IsOptional, Length, Max, Min, ValidateNested } from 'class-validator'

export const STATES = ['open', 'paid', 'shipped']

class Line {
  @ApiProperty() @Length(3, 20) sku!: string
  @ApiProperty() @IsInt() @Min(1) quantity!: number
}

export class NewOrder {
  @ApiProperty() @IsEmail() customer!: string
  @ApiProperty({ enum: STATES }) @IsIn(STATES) state!: string
  @ApiProperty({ type: [Line] }) @ArrayMinSize(1) @ValidateNested({ each: true }) @Type(() => Line) lines!: Line[]
}

export class OrderChange extends PartialType(NewOrder) {}

export class Order extends NewOrder {
  @ApiProperty() id!: number
}

export class OrderFilter {
  @ApiPropertyOptional({ enum: STATES }) @IsOptional() @IsIn(STATES) state?: string
  @ApiPropertyOptional() @Type(() => Number) @IsInt() @Min(1) @Max(100) limit: number = 20
}
