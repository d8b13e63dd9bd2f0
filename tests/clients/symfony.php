<?php
// Symfony's cache, with and without tags, over phpredis.

require 'Symfony/Component/Cache/autoload.php';
require __DIR__ . '/expect.php';

use Symfony\Component\Cache\Adapter\{RedisAdapter, RedisTagAwareAdapter};

$dsn = sprintf('rediss://%s@localhost:%d', getenv('CACHE_TOKEN'), getenv('CACHE_PORT'));
$redis = RedisAdapter::createConnection($dsn, ['ssl' => ['cafile' => getenv('CACHE_CA')]]);
$cache = new RedisTagAwareAdapter($redis, 'app');

// Without a logger, Symfony takes an error for a miss.
$plain = new RedisAdapter($redis, 'plain');
$strict = new class () extends Psr\Log\AbstractLogger {
    public function log($level, $message, array $context = []): void
    {
        if ($level !== 'info') {
            throw new LogicException($message . json_encode($context));
        }
    }
};
$cache->setLogger($strict);
$plain->setLogger($strict);

expect(['title' => 'café'], $plain->get('page', fn () => ['title' => 'café']));
expect(['title' => 'café'], $plain->get('page', fn () => 'computed again'));

$tags = ['ann' => ['people', 'artists'], 'bob' => ['people', 'authors'], 'oak' => ['trees']];
foreach ($tags as $key => $its) {
    expect(true, $cache->save($cache->getItem($key)->set($key)->tag($its)->expiresAfter(600)));
}
$present = fn () => array_values(array_filter(array_keys($tags), $cache->hasItem(...)));
expect(true, $cache->invalidateTags(['artists']));
expect(['bob', 'oak'], $present());
expect(true, $cache->deleteItem('bob'));
expect(['oak'], $present());
expect(true, $cache->clear());
expect([[], true], [$present(), $plain->hasItem('page')]);
