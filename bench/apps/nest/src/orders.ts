import {
  Body, Controller, Delete, Get, Injectable, Module, NotFoundException, Param, ParseIntPipe, Patch, Post, Query,
  UseGuards
} from '@nestjs/common'
import { ApiBearerAuth, ApiCreatedResponse, ApiOkResponse, ApiTags } from '@nestjs/swagger'
import { TokenGuard } from './auth.js'
import { NewOrder, Order, OrderChange, OrderFilter, STATES } from './orders.dto.js'

@Injectable()
class OrdersService {
  readonly #orders = new Map<number, Order>()
  #lastId = 0

  constructor () {
    for (let i = 0; i < 90; i++) {
      this.add({ customer: `buyer${i}@example.com`, state: STATES[i % 3], lines: [{ sku: `SKU${i}`, quantity: 1 }] })
    }
  }

  list ({ state, limit }: OrderFilter): Order[] {
    return [...this.#orders.values()].filter((order) => !state || order.state === state).slice(0, limit)
  }

  find (id: number): Order {
    const order = this.#orders.get(id)
    if (!order) throw new NotFoundException()
    return order
  }

  add (fields: NewOrder): Order {
    this.#orders.set(++this.#lastId, { ...fields, id: this.#lastId })
    return this.find(this.#lastId)
  }

  remove (id: number): void {
    this.#orders.delete(this.find(id).id)
  }
}

@ApiTags('orders')
@Controller('orders')
class OrdersController {
  constructor (private readonly orders: OrdersService) {}

  @Get() @ApiOkResponse({ type: [Order] })
  list (@Query() filter: OrderFilter) {
    return this.orders.list(filter)
  }

  @Get(':id') @ApiOkResponse({ type: Order })
  find (@Param('id', ParseIntPipe) id: number) {
    return this.orders.find(id)
  }

  @Post() @UseGuards(TokenGuard) @ApiBearerAuth() @ApiCreatedResponse({ type: Order })
  add (@Body() order: NewOrder) {
    return this.orders.add(order)
  }

  @Patch(':id') @UseGuards(TokenGuard) @ApiBearerAuth() @ApiOkResponse({ type: Order })
  change (@Param('id', ParseIntPipe) id: number, @Body() change: OrderChange) {
    return Object.assign(this.orders.find(id), change)
  }

  @Delete(':id') @UseGuards(TokenGuard) @ApiBearerAuth()
  remove (@Param('id', ParseIntPipe) id: number) {
    this.orders.remove(id)
  }
}

@Module({ controllers: [OrdersController], providers: [OrdersService] })
export class OrdersModule {}
