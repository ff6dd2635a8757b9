-- Which candidates were served, and with what result? An item's key is its position.
SELECT item_key AS position, item_key AS item, buyer_key AS buyer, control, treatment,
    {prediction} AS prediction, cost, probability, propensity{more}
FROM _store.observed WHERE log_key = $log;
