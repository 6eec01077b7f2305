import { Body, Controller, Get, Param, ParseIntPipe, Put } from '@nestjs/common';
import { UsersService, type User } from './users.service.js';

@Controller('users')
export class UsersController {
  constructor(private readonly users: UsersService) {}

  @Get(':id')
  find(@Param('id', ParseIntPipe) id: number): Promise<User> {
    return this.users.find(id);
  }

  @Put(':id')
  rename(@Param('id', ParseIntPipe) id: number, @Body('name') name: string): Promise<User> {
    return this.users.save({ id, name });
  }
}
