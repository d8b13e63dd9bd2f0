-- LuaBitOp's interface: operations on 32 bits, with signed results.

local band, bxor = bit32.band, bit32.bxor

-- Adding and subtracting this rounds to the nearest whole number, and to the even one of two.
local ROUNDER = 2 ^ 52 + 2 ^ 51

local function unsigned(value)
	local number = tonumber(value)
	if number == nil then
		error("bad argument to a function of 'bit' (number expected, got " .. type(value) .. ")")
	end
	return (number + ROUNDER - ROUNDER) % 2 ^ 32
end

local function signed(bits)
	return bxor(bits, 2 ^ 31) - 2 ^ 31
end

local function unary(operation)
	return function(value)
		return signed(operation(unsigned(value)))
	end
end

local function folding(operation)
	return function(first, ...)
		local bits = unsigned(first)
		for index = 1, select("#", ...) do
			bits = operation(bits, unsigned((select(index, ...))))
		end
		return signed(bits)
	end
end

local function shifting(operation)
	return function(value, count)
		return signed(operation(unsigned(value), band(unsigned(count), 31)))
	end
end

bit = {
	tobit = unary(band),
	bnot = unary(bit32.bnot),
	bswap = unary(bit32.byteswap),
	band = folding(band),
	bor = folding(bit32.bor),
	bxor = folding(bxor),
	lshift = shifting(bit32.lshift),
	rshift = shifting(bit32.rshift),
	arshift = shifting(bit32.arshift),
	rol = shifting(bit32.lrotate),
	ror = shifting(bit32.rrotate),
}

-- A negative number of digits asks for capitals.
function bit.tohex(value, digits)
	digits = if digits == nil then 8 else signed(unsigned(digits))
	local all = string.format(if digits < 0 then "%08X" else "%08x", band(unsigned(value)))
	return string.sub(all, 9 - math.min(math.abs(digits), 8))
end
