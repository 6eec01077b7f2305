import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, NotFoundException } from '@nestjs/common';
import { Cache, CacheEvict, ExpirationStrategy } from 'tiercache';

export interface User {
  id: number;
  name: string;
}

@Injectable()
export class UsersService {
  private readonly database = new Map([[1, 'Ada']]);

  constructor(readonly cache: ExpirationStrategy) {}

  // Decorators run before Nest has built the cache, so they get a function that finds it later.
  @Cache((self: UsersService) => self.cache, { ttl: '5m' })
  async find(id: number): Promise<User> {
    await sleep(200); // A slow query.
    const name = this.database.get(id);
    if (name === undefined) throw new NotFoundException(`There is no user ${id}`);
    return { id, name };
  }

  @CacheEvict('find', (user: User) => [user.id])
  async save(user: User): Promise<User> {
    this.database.set(user.id, user.name);
    return user;
  }
}
