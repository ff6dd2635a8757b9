-- What price did a design find for each buyer?
SELECT buyer_id, price, item_price
FROM _store.design_buyers JOIN _store.buyers USING (buyer_key)
WHERE design_key = $design AND market_key = $market AND price IS NOT NULL;
