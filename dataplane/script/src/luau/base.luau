-- Gives the basic functions the behaviour that they have in Redis.

local native = ...
local describe, print_number = native.describe, native.print_number
local luau_tostring, luau_pcall, luau_xpcall = tostring, pcall, xpcall
local luau_resume, luau_unpack, rawlen = coroutine.resume, unpack, rawlen

-- Lua 5.1 cannot unpack more.
local MAX_UNPACKED = 8000

function tostring(...)
	local value = ...
	-- Luau prints the same for a whole number of up to fourteen digits, and is quicker.
	if type(value) == "number" and (value % 1 ~= 0 or math.abs(value) >= 1e14) then
		return print_number(value)
	end
	return luau_tostring(...)
end

function unpack(list, first, last)
	if type(list) == "table" and (last or rawlen(list)) - (first or 1) >= MAX_UNPACKED then
		error("too many results to unpack", 2)
	end
	return luau_unpack(list, first, last)
end

-- An error from Rust is userdata that holds memory outside the heap. Scripts get its text.
local function plain(thrown)
	return type(thrown) == "userdata" and describe(thrown) or thrown
end
native.plain = plain

local function caught(ok, ...)
	if ok then
		return ok, ...
	end
	return ok, plain((...))
end

-- The error of a command is a table, but `pcall` gives its text.
local function caught_as_text(ok, ...)
	if ok then
		return ok, ...
	end
	local thrown = plain((...))
	if type(thrown) == "table" and type(thrown.err) == "string" then
		return ok, thrown.err
	end
	return ok, thrown
end

function pcall(...)
	return caught_as_text(luau_pcall(...))
end

function xpcall(body, handler)
	return caught(luau_xpcall(body, function(thrown)
		return handler(plain(thrown))
	end))
end
native.xpcall = luau_xpcall

function coroutine.resume(...)
	return caught(luau_resume(...))
end

-- The sandbox runs the collector, so a script can only ask how much it holds.
function collectgarbage(option)
	return if option == "count" then gcinfo() else 0
end

math.mod = math.fmod
_VERSION = "Lua 5.1"
