<?php
// Laravel's cache, with tags and locks, over phpredis.

require 'Illuminate/Cache/autoload.php';
require 'Illuminate/Redis/autoload.php';
require __DIR__ . '/expect.php';

use Illuminate\Cache\{RedisStore, Repository};
use Illuminate\Redis\RedisManager;

$connection = [
    'scheme' => 'tls',
    'host' => 'localhost',
    'port' => getenv('CACHE_PORT'),
    'password' => getenv('CACHE_TOKEN'),
    'context' => ['stream' => ['cafile' => getenv('CACHE_CA')]],
];

$redis = new RedisManager(null, 'phpredis', ['default' => $connection]);
$cache = new Repository(new RedisStore($redis, 'app'));

$cache->putMany(['page' => ['title' => 'café'], 'visits' => 1], 600);
expect(['page' => ['title' => 'café'], 'none' => null], $cache->many(['page', 'none']));
expect([false, true], [$cache->add('page', 'other', 600), $cache->add('fresh', 'new', 600)]);
expect(6, $cache->increment('visits', 5));

$cache->tags(['people', 'artists'])->put('ann', 'painter', 600);
$cache->tags(['people', 'authors'])->forever('bob', 'poet');
$cache->tags('artists')->flush();
expect(null, $cache->tags(['people', 'artists'])->get('ann'));
expect('poet', $cache->tags(['people', 'authors'])->get('bob'));

$lock = $cache->lock('lock', 600);
expect([true, false], [$lock->acquire(), $cache->lock('lock', 600)->acquire()]);
expect([false, true], [$cache->lock('lock')->release(), $lock->release()]);

$throttle = fn () => $redis->throttle('job')->allow(1)->every(600)->block(0);
$attempt = fn () => $throttle()->then(fn () => 'ran', fn () => 'held');
expect(['ran', 'held'], [$attempt(), $attempt()]);

$cache->flush();
expect(null, $cache->get('page'));
