import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CacheModule } from './cache.module.js';
import { HealthController } from './health.controller.js';
import { ReportsController } from './reports.controller.js';
import { UsersController } from './users.controller.js';
import { UsersService } from './users.service.js';

@Module({
  imports: [CacheModule],
  controllers: [UsersController, ReportsController, HealthController],
  providers: [UsersService],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
await app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');

// Once the shutdown hooks have run, nothing is left open and the process ends by itself.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close());
console.log(`Listening on ${await app.getUrl()}`);
