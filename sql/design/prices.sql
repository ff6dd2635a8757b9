-- What price did a design find for each buyer? With periods, in the last one in which it took part.
SELECT buyer_id, price, item_price
FROM _store.design_buyers JOIN _store.buyers USING (buyer_key)
WHERE design_key = $design AND market_key = $market AND price IS NOT NULL
QUALIFY row_number() OVER (PARTITION BY buyer_id ORDER BY expected_items > 0 DESC, period DESC) = 1
ORDER BY buyer_id;
