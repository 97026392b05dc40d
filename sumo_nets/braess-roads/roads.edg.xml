<!-- Braess's network. The two town roads are short but end in a one-lane bridge at walking pace, so their time
     grows with their queue. The two bypasses are long and never fill. The shortcut joins the town roads. -->
<edges>
    <edge id="in" from="home" to="1" numLanes="2" speed="20"/>
    <edge id="west" from="1" to="2a" numLanes="1" speed="20" length="2000"/>
    <edge id="west-bridge" from="2a" to="2" numLanes="1" speed="4" length="50"/>
    <edge id="north-bypass" from="2" to="4" numLanes="1" speed="20" length="5000" shape="1600,700 2300,1200 3200,900 3200,0"/>
    <edge id="south-bypass" from="1" to="3" numLanes="1" speed="20" length="5000" shape="0,0 0,-900 900,-1200 1600,-700"/>
    <edge id="shortcut" from="2" to="3" numLanes="1" speed="20" length="200"/>
    <edge id="east" from="3" to="4a" numLanes="1" speed="20" length="2000"/>
    <edge id="east-bridge" from="4a" to="4" numLanes="1" speed="4" length="50"/>
    <edge id="out" from="4" to="work" numLanes="2" speed="20"/>
</edges>
