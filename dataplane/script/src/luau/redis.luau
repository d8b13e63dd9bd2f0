-- The `redis` library.

local native = ...
local command, permission = native.command, native.permission
local choose_version, sha1hex = native.setresp, native.sha1hex

redis = {
	REDIS_VERSION = "7.0.15",
	REDIS_VERSION_NUM = 0x07000f,
	LOG_DEBUG = 0,
	LOG_VERBOSE = 1,
	LOG_NOTICE = 2,
	LOG_WARNING = 3,
	REPL_NONE = 0,
	REPL_AOF = 1,
	REPL_SLAVE = 2,
	REPL_REPLICA = 2,
	REPL_ALL = 3,
}

local function require_that(holds, complaint)
	if not holds then
		error({ err = "ERR " .. complaint })
	end
end

function redis.call(...)
	local reply, failed = command(...)
	if failed then
		error(reply)
	end
	return reply
end

function redis.pcall(...)
	return (command(...))
end

function redis.acl_check_cmd(...)
	local reply, failed = permission(...)
	if failed then
		error(reply)
	end
	return reply == true or reply == 1
end

local function is_one_string(...)
	return select("#", ...) == 1 and type((...)) == "string"
end

function redis.status_reply(...)
	return if is_one_string(...) then { ok = ... } else { err = "ERR wrong number or type of arguments" }
end

-- The first word is the error's code, unless it is the only one.
function redis.error_reply(...)
	if not is_one_string(...) then
		return { err = "ERR wrong number or type of arguments" }
	end
	local text = string.match(..., "^%-?(%Z*)")
	local code, rest = string.match(text, "^([^ ]*) (.*)")
	return { err = (code or "ERR") .. " " .. string.match(rest or text, "^[\r\n]*(.-)[\r\n]*$") }
end

function redis.sha1hex(...)
	require_that(select("#", ...) == 1, "wrong number of arguments")
	local text = ...
	return sha1hex(if type(text) == "string" or type(text) == "number" then tostring(text) else "")
end

function redis.setresp(...)
	require_that(select("#", ...) == 1, "redis.setresp() requires one argument.")
	local version = math.floor(tonumber((...)) or 0)
	require_that(version == 2 or version == 3, "RESP version must be 2 or 3.")
	choose_version(version)
end

-- The server's log is its operator's, so a tenant's lines are dropped.
function redis.log(...)
	require_that(select("#", ...) >= 2, "redis.log() requires two arguments or more.")
	local level = tonumber((...))
	require_that(level, "First argument must be a number (log level).")
	require_that(level > -1 and level < 4, "Invalid debug level.")
end

-- There is no replica, no append-only file and no debugger.
function redis.set_repl(...)
	require_that(select("#", ...) == 1, "redis.set_repl() requires two arguments.")
	local flags = tonumber((...)) or 0
	require_that(
		flags > -1 and flags < 4,
		"Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE."
	)
end

function redis.replicate_commands()
	return true
end

function redis.breakpoint()
	return false
end

function redis.debug() end
