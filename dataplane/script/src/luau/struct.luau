-- The `struct` library, on Luau's `string.pack`. Its formats differ, so it goes a field at a time.

local pack, unpack_field, gmatch = string.pack, string.unpack, string.gmatch

local SIZES = { b = 1, h = 2, i = 4, l = 8, t = 8, f = 4, d = 8, x = 1, c = 1, s = 0 }
-- The widest integer that `string.pack` knows.
local MAX_INTEGER_SIZE = 16

local function malformed(option)
	error("bad argument #1 to a function of 'struct' (invalid format option '" .. option .. "')")
end

-- Gives a function that takes the offset so far, and describes the next field: its letter, its
-- size, the padding before it, and its format for `string.pack`.
local function fields(format)
	local options, order, alignment = gmatch(format, "([^ ])(%d*)"), "<", 1
	return function(offset)
		for letter, digits in options do
			local count = tonumber(digits)
			if letter == "<" or letter == ">" then
				order = letter
			elseif letter == "!" then
				alignment = count or 8
				if math.frexp(alignment) ~= 0.5 then
					error("alignment " .. digits .. " is not a power of 2")
				end
			else
				local kind = string.lower(letter)
				if not string.find("bBhHiIlLTfdxcs", letter, 1, true) then
					malformed(letter)
				elseif count and kind ~= "i" and kind ~= "c" then
					malformed(string.sub(digits, 1, 1))
				elseif count and kind == "i" and count > MAX_INTEGER_SIZE then
					error("integral size " .. digits .. " is larger than limit of " .. MAX_INTEGER_SIZE)
				end
				local size = count or SIZES[kind]
				local padding = if kind == "c" or size == 0 then 0 else -offset % math.min(size, alignment)
				local luau = if kind == "f" or kind == "d" then kind
					else (if letter == kind then "i" else "I") .. size
				return kind, size, padding, order .. luau
			end
		end
		return nil
	end
end

-- `string.pack` refuses an integer that does not fit, where `struct` keeps its low bytes.
local function pack_number(kind, size, format, number)
	if kind == "f" or kind == "d" then
		return pack(format, number)
	end
	local order = string.sub(format, 1, 1)
	local whole = math.modf(number)
	local wide = pack(if whole < 0 then "<i16" else "<I16", if whole < 2 ^ 63 then whole else whole - 2 ^ 64)
	local low = string.sub(wide, 1, size)
	return if order == ">" then string.reverse(low) else low
end

struct = {}

function struct.pack(format, ...)
	local next_field, parts, offset, taken = fields(format), {}, 0, 0
	while true do
		local kind, size, padding, luau = next_field(offset)
		if not kind then
			return table.concat(parts)
		end
		local part = "\0"
		if kind ~= "x" then
			taken += 1
			local value = select(taken, ...)
			if kind == "s" then
				part = value .. "\0"
			elseif kind == "c" then
				part = string.sub(value, 1, if size == 0 then -1 else size)
				assert(#part >= size, "bad argument to 'pack' (string too short)")
			else
				part = pack_number(kind, size, luau, value)
			end
		end
		table.insert(parts, string.rep("\0", padding) .. part)
		offset += padding + #part
	end
end

function struct.unpack(format, data, start)
	local next_field, values, offset = fields(format), {}, (start or 1) - 1
	assert(offset >= 0, "bad argument #3 to 'unpack' (offset must be 1 or greater)")
	while true do
		local kind, size, padding, luau = next_field(offset)
		if not kind then
			table.insert(values, offset + 1)
			return unpack(values)
		end
		offset += padding
		if kind == "c" and size == 0 then
			size = assert(tonumber(table.remove(values)), "format 'c0' needs a previous size")
		elseif kind == "s" then
			size = assert(string.find(data, "\0", offset + 1, true), "unfinished string in data") - offset
		end
		assert(size >= 0 and offset + size <= #data, "bad argument #2 to 'unpack' (data string too short)")
		if kind == "c" or kind == "s" then
			table.insert(values, string.sub(data, offset + 1, offset + size - (if kind == "s" then 1 else 0)))
		elseif kind ~= "x" then
			table.insert(values, (unpack_field(luau, data, offset + 1)))
		end
		offset += size
	end
end

function struct.size(format)
	local next_field, offset = fields(format), 0
	while true do
		local kind, size, padding = next_field(offset)
		if not kind then
			return offset
		end
		assert(size > 0, "bad argument #1 to 'size' (options 'c0' - 's' have undefined sizes)")
		offset += padding + size
	end
end
