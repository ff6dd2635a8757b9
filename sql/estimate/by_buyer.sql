-- Which slice is each row in, when buyers are put in segments?
SELECT slice, source.* FROM source JOIN slices USING (buyer_key);
