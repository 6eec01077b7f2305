import { Controller, Get } from '@nestjs/common';
import { ExpirationStrategy, type ICacheStats, type IHealth } from 'tiercache';

@Controller('health')
export class HealthController {
  constructor(private readonly cache: ExpirationStrategy) {}

  @Get()
  report(): IHealth & { stats: ICacheStats } {
    return { ...this.cache.health(), stats: this.cache.stats() };
  }
}
